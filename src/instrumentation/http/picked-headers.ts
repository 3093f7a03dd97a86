import { IncomingMessage, type IncomingHttpHeaders } from 'node:http';
import { baseOwning } from '../../support/patches';

type Hidden = Record<symbol, unknown>;

const NODE_PROTOTYPE = baseOwning(IncomingMessage.prototype, '_dump');
const NOT_THERE = Symbol('not there');

let builtKey: symbol | undefined;
let countKey = NOT_THERE as symbol;

/** True if `request.headers` would now be built by Node, from all of `rawHeaders`. */
function areUnbuilt(request: IncomingMessage): boolean {
  if (Object.getPrototypeOf(request) !== NODE_PROTOTYPE) return false;
  if (builtKey === undefined) {
    const keys = Object.getOwnPropertySymbols(request);
    [builtKey, countKey] = ['kHeaders', 'kHeadersCount'].map(
      (name) => keys.find(({ description }) => description === name) ?? NOT_THERE,
    );
  }
  const hidden = request as unknown as Hidden;
  return (
    hidden[builtKey] === null && hidden[countKey] === request.rawHeaders.length && !Object.hasOwn(request, 'headers')
  );
}

function isNamed(given: string, name: string): boolean {
  if (given.length !== name.length) return false;
  // This bit makes a letter small, and no other character of a header's name a letter or a hyphen.
  for (let index = 0; index < name.length; index++) {
    if ((given.charCodeAt(index) | 0x20) !== name.charCodeAt(index)) return false;
  }
  return true;
}

/**
 * The headers that a server span and the W3C propagators read. Node builds `request.headers` when it is first read,
 * and a handler that never reads it should not pay for that.
 */
export function pickHeaders(request: IncomingMessage): IncomingHttpHeaders {
  if (!areUnbuilt(request)) return request.headers;
  const { rawHeaders } = request;
  let host, agent, traceparent;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index];
    if (host === undefined && isNamed(name, 'host')) host = rawHeaders[index + 1];
    else if (agent === undefined && isNamed(name, 'user-agent')) agent = rawHeaders[index + 1];
    else if (traceparent === undefined && isNamed(name, 'traceparent')) traceparent = rawHeaders[index + 1];
    else if (isLeftToNode(name)) return request.headers;
  }
  return { host, 'user-agent': agent, traceparent };
}

/** The three above come here only when they are repeated, and Node has rules for that. */
const LEFT_TO_NODE = ['host', 'user-agent', 'traceparent', 'tracestate', 'baggage', 'x-cloud-trace-context'];

function isLeftToNode(given: string): boolean {
  for (const name of LEFT_TO_NODE) if (isNamed(given, name)) return true;
  return false;
}
