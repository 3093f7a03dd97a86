const assert = require('node:assert/strict');
const { AsyncLocalStorage, AsyncResource } = require('node:async_hooks');
const api = require('@opentelemetry/api');
const official = require('@opentelemetry/context-async-hooks');
const fc = require('fast-check');
const { AsyncLocalStorageContextManager } = require('tracegate');
const { createApp, launch } = require('../support/app');

const KEY = Symbol('value');
const CONTEXTS = [0, 1, 2].map((value) => api.ROOT_CONTEXT.setValue(KEY, value));
const HAS_FRAMES = parseInt(process.versions.node) >= 24;

function programsOf(...kinds) {
  return fc.letrec((tie) => ({
    steps: fc.array(tie('step'), { maxLength: 4 }),
    step: fc.record({
      kind: fc.constantFrom('with', 'with', 'run', 'enterWith', 'throw', ...kinds),
      value: fc.nat(2),
      inside: fc.oneof({ maxDepth: 3 }, fc.constant([]), tie('steps'), tie('steps')),
    }),
  })).steps;
}

/** What the manager and an application's own storage show after each step, and later in the callbacks that were bound. */
function play(manager, program) {
  const own = new AsyncLocalStorage();
  const seen = [];
  const bound = [];
  const look = () => seen.push([manager.active().getValue(KEY), own.getStore()]);
  const actions = {
    with: ({ value, inside }) => manager.with(CONTEXTS[value], take, undefined, inside),
    run: ({ value, inside }) => own.run(value, take, inside),
    enterWith: ({ value }) => own.enterWith(value),
    disable: () => own.disable(),
    bind: () => bound.push(AsyncResource.bind(look)),
    throw({ value, inside }) {
      assert.throws(() => manager.with(CONTEXTS[value], () => (take(inside), assert.fail('planned'))), /planned/);
    },
  };
  function take(steps) {
    look();
    for (const step of steps) {
      actions[step.kind](step);
      look();
    }
  }
  new AsyncResource('test').runInAsyncScope(take, undefined, program);
  for (const callback of bound) callback();
  own.disable();
  manager.disable();
  return seen;
}

function assertSameAsOfficial(programs) {
  fc.assert(
    fc.property(programs, (program) => {
      const expected = play(new official.AsyncLocalStorageContextManager().enable(), program);
      assert.deepEqual(play(new AsyncLocalStorageContextManager(), program), expected);
    }),
    { numRuns: 300 },
  );
}

describe("the context manager, beside an application's own AsyncLocalStorage", () => {
  it('shows what the official one shows, at once and in callbacks', () => assertSameAsOfficial(programsOf('bind')));

  it('lets a disable outlast the span that it was called in', () => assertSameAsOfficial(programsOf('disable')));

  const SCRIPT = `
    const { AsyncLocalStorage } = require('node:async_hooks');
    const manager = new (require('tracegate').AsyncLocalStorageContextManager)();
    const { run } = AsyncLocalStorage.prototype;
    let runs = 0;
    AsyncLocalStorage.prototype.run = function (...args) { return runs++, run.apply(this, args); };
    const context = manager.active().setValue(Symbol(), 1);
    manager.with(context, async () => { await null; console.log(manager.active() === context, runs); });`;
  const printedWith = async (...flags) => {
    const { stdout, stderr } = await launch(createApp({ 'app.js': SCRIPT }), [...flags, 'app.js']).ended;
    return stdout + stderr;
  };

  it("goes past Node's run only where Node has frames", async () => {
    assert.equal(await printedWith(), HAS_FRAMES ? 'true 0\n' : 'true 1\n');
    if (HAS_FRAMES) assert.equal(await printedWith('--no-async-context-frame'), 'true 1\n');
  });
});
