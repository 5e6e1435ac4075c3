// Eclipse Tahu's sparkplug-payload: {decode: [hex, ...]} gives payloads, and {encode: payload} gives hex.
const readline = require("node:readline");
const codec = require("sparkplug-payload").get("spBv1.0");

const plain = (_, value) => (typeof value?.toNumber === "function" ? value.toNumber() : value);

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const { decode, encode } = JSON.parse(line);
  const answer = decode
    ? decode.map((hex) => codec.decodePayload(Buffer.from(hex, "hex")))
    : Buffer.from(codec.encodePayload(encode)).toString("hex");
  console.log(JSON.stringify(answer, plain));
});
