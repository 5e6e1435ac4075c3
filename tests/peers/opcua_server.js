// node-opcua in the place of a PLC. It reads its settings, and then requests, as one JSON object a line.
const readline = require("node:readline");
const say = (answer) => process.stdout.write(`${JSON.stringify(answer)}\n`);
console.log = console.error; // the library prints its warnings
const ua = require("node-opcua");

const tags = new Map();
let requests = [];
let sessions = 0;

function addTag(space, parent, { id, name, type, writable }) {
  const place = { nodeId: id, browseName: name, componentOf: parent };
  if (!type) return space.addObject(place);
  const tag = { value: { Boolean: false, String: "" }[type] ?? 0, status: "Good", writable };
  tags.set(id, tag);
  const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  const value = {
    timestamped_get: () =>
      new ua.DataValue({ value: { dataType: type, value: tag.value }, statusCode: ua.StatusCodes[tag.status] }),
    timestamped_set: (given, done) => {
      if (tag.refuses) return done(null, ua.StatusCodes[tag.refuses]);
      tag.value = given.value.value;
      return done(null, ua.StatusCodes.Good);
    },
  };
  const rights = { accessLevel: access, userAccessLevel: access };
  return space.addVariable({ ...place, ...rights, dataType: type, minimumSamplingInterval: 100, value });
}

async function start(settings) {
  const store = (name) => new ua.OPCUACertificateManager({ rootFolder: `${settings.folder}/${name}` });
  const clients = store("clients");
  await clients.initialize();
  await clients.trustCertificate(Buffer.from(settings.trusted, "base64"));
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: settings.port,
    certificateFile: settings.certificate,
    privateKeyFile: settings.key,
    serverInfo: { applicationUri: settings.uri },
    serverCertificateManager: clients,
    userCertificateManager: store("users"),
    securityModes: settings.modes.map((mode) => ua.MessageSecurityMode[mode]),
    securityPolicies: settings.policies.map((policy) => ua.SecurityPolicy[policy]),
    allowAnonymous: settings.anonymous,
    userManager: { isValidUser: (name, word) => settings.users[name] === word },
    serverCapabilities: { maxSessions: 100, operationLimits: settings.limits },
    maxConnectionsPerEndpoint: 100,
  });
  await server.initialize();
  const all = server.engine.addressSpace;
  const spaces = settings.namespaces.map((uri) => all.registerNamespace(uri));
  const made = new Map([[null, spaces.at(-1).addObject({ organizedBy: all.rootFolder.objects, nodeId: "s=PLC", browseName: "PLC" })]]);
  for (const node of settings.nodes) made.set(node.id, addTag(spaces.at(-1), made.get(node.parent), node));
  server.on("create_session", () => sessions++);
  server.on("request", (request, channel) => {
    const nodes = request.nodesToWrite ?? request.nodesToRead;
    const ids = nodes?.map((each) => each.nodeId.toString().replace(/^ns=\d+;/, ""));
    const security = `${ua.MessageSecurityMode[channel.securityMode]} ${channel.securityPolicy.split("#")[1]}`;
    const stamped = nodes?.some(({ value }) => Boolean(value?.sourceTimestamp || value?.serverTimestamp));
    if (nodes && settings.records) requests.push({ write: Boolean(request.nodesToWrite), ids, security, stamped });
  });
  await server.start();
  return server;
}

function serve(server, { set = {}, marks = {}, report }) {
  for (const [id, value] of Object.entries(set)) tags.get(id).value = value ?? NaN;
  for (const [id, mark] of Object.entries(marks)) Object.assign(tags.get(id), mark);
  if (report) return { requests: requests.splice(0), sessions, open: server.currentSessionCount };
  return Object.fromEntries([...tags].filter(([, tag]) => tag.writable).map(([id, tag]) => [id, tag.value]));
}

(async () => {
  let server;
  for await (const line of readline.createInterface({ input: process.stdin })) {
    if (server) say(serve(server, JSON.parse(line)));
    else {
      server = await start(JSON.parse(line));
      say({});
    }
  }
  process.exit();
})();
