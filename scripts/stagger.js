// V8 optimises a function when it has run 500 times its own length, so all that run once a request are due in the same
// request. Maglev frees no job until its queue is empty, and malloc then keeps that memory for good. A tail that never
// runs makes a function longer, and so later; tails of different lengths keep the queue short.
const fs = require('node:fs');
const path = require('node:path');

/**
 * Where a served request's once-only calls go. What runs for each attribute or id is left out, because there a tail stops
 * V8 from inlining. Anywhere else it would only cost start-up time.
 */
const MODULES = {
  context: 'context random-flag',
  'exporters/delivery': 'queue',
  'exporters/encoding': 'batch lanes',
  'exporters/otlp': 'model protobuf',
  instrumentation: 'built-in',
  'instrumentation/http':
    'arrival durations emitters http-library http1-server picked-headers routed-request served-request servers uncaught',
  'instrumentation/routes': 'express naming',
  libraries: 'counters',
  policy: 'decision gate header-rules policy request',
  processors: 'exporting-processor own-processors',
  propagation: 'active-propagator baggage composite correlation w3c',
  spans: 'compact-span local-trace origin span-context',
  tracing: 'audience new-span parents pipeline short-cuts span-start',
  'tracing/keep': 'held-trace held-traces keeper',
};

/** `realpathSync` fails the build if one of them has moved. */
const FILES = new Set(
  Object.entries(MODULES).flatMap(([folder, names]) =>
    names.split(' ').map((name) => fs.realpathSync(path.join(__dirname, '../src', folder, `${name}.ts`))),
  ),
);

/** A tail is a row of `~`, each two bytes of bytecode, and at most in proportion to its function. */
const SOURCE_CHARACTERS_A_TILDE = 5;
const MAX_TILDES = 60;
/** The fractions of its multiples lie evenly between 0 and 1. */
const GOLDEN_RATIO = 1.618034;
/** A variable, because V8 drops what follows `if (true)` unread. */
const DECLARATION = 'var ALWAYS = true;';

function* functionBodies(node) {
  if (/Function/.test(node.type) && node.body.type === 'BlockStatement') yield node.body;
  for (const child of Object.values(node).flat()) if (child?.type) yield* functionBodies(child);
}

/** `program` is the syntax tree of `code`. The result needs `DECLARATION`. */
function withTails(code, program) {
  const insertions = [...functionBodies(program)].flatMap(({ start, end }, index) => {
    const share = ((code.length + index) * GOLDEN_RATIO) % 1;
    const tildes = '~'.repeat(share * Math.min((end - start) / SOURCE_CHARACTERS_A_TILDE, MAX_TILDES));
    return [
      [end - 1, `;return } return ${tildes}ALWAYS `],
      [start + 1, ' if (ALWAYS) {'],
    ];
  });
  // From the back, so that the places stay right. In an empty body the two are one, and the end must go in first.
  return insertions
    .sort(([one], [other]) => other - one)
    .reduce((text, [place, added]) => text.slice(0, place) + added + text.slice(place), code);
}

/** A plugin for Rollup. */
const stagger = {
  name: 'stagger',
  transform(code, file) {
    return FILES.has(file) ? withTails(code, this.parse(code)) : null;
  },
  intro: ({ moduleIds }) =>
    moduleIds.some((file) => FILES.has(file))
      ? `// The tails after if (ALWAYS) never run. They save memory in V8's compiler.\n${DECLARATION}`
      : '',
};

module.exports = { DECLARATION, stagger, withTails };
