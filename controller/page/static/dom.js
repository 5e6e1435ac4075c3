// Everything reaches the document through these, as text or attributes. Nothing is parsed as markup.

export const find = (selector) => document.querySelector(selector);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child));
  return element;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// What has not changed is left in place, so that a selection holds and a screen reader does not repeat it.
export function fill(element, ...children) {
  const fresh = [...filled(element.cloneNode(false), {}, children).childNodes];
  fresh.forEach((child, place) => {
    const old = element.childNodes[place];
    if (!old) element.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (element.childNodes.length > fresh.length) element.lastChild.remove();
}
