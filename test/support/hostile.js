const fc = require('fast-check');

const explode = () => {
  throw new Error('hostile');
};

function cycle() {
  const object = { list: [] };
  object.list.push(object);
  return object;
}

function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

const nest = (depth, wrap) => Array.from({ length: depth }).reduce(wrap, 'core');
const getters = (...keys) =>
  Object.defineProperties({}, Object.fromEntries(keys.map((key) => [key, { get: explode, enumerable: true }])));

const MAKERS = [
  cycle,
  revoked,
  () => Symbol('symbol'),
  () => explode,
  () => 2n ** 80n,
  () => '\ud800 lone',
  () => new Date(NaN),
  () => Object.create(null),
  () => ({ toString: explode, valueOf: explode, toJSON: explode }),
  () => getters('name', 'message', 'stack', 'code', 'cause', 'context', 'attributes', 'kind', 'root', 'url'),
  () => new Proxy({}, { get: explode, ownKeys: explode, has: explode, getPrototypeOf: explode }),
  () => JSON.parse('{"__proto__": {"polluted": true}, "constructor": 1}'),
  () => nest(300, (inner) => ({ inner })),
  () => nest(300, (inner) => [inner]),
  () => Object.assign(new Error('outer'), { cause: cycle() }),
  () => [NaN, Infinity],
  () => [1e300, -1],
];

/** A function that makes any value at all. The values themselves would break the test library's printing. */
exports.hostileValue = fc.oneof(
  fc.constantFrom(...MAKERS),
  fc
    .anything({ withBigInt: true, withDate: true, withMap: true, withTypedArray: true, withSparseArray: true })
    .map((value) => () => value),
);
