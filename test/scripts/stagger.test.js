const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const vm = require('node:vm');
const { parseAst } = require('rollup/parseAst');
const { DECLARATION, withTails } = require('../../scripts/stagger');

const staggered = (code) => `${DECLARATION}\n${withTails(code, parseAst(code))}`;

describe("the build's tails", () => {
  it('change nothing that a function gives', () => {
    const code = `
      class Base { constructor(size) { this.size = size } get twice() { return 2 * this.size } }
      class Derived extends Base { #own = 3; constructor() { super(4); } own() { return this.#own; } }
      function empty() {}
      function fallsOff(given) { if (given) return 'early'; }
      function hoists() { return inner(); function inner() { return 'inner' } }
      function* yields() { try { yield 1 } finally { yield 2 } }
      const closes = (count) => { let step = 2; return () => { return count += step } };
      const made = new Derived();
      [made.twice, made.own(), empty(), fallsOff(true), fallsOff(false), hoists(), [...yields()], closes(1)()]`;
    const expected = [8, 3, undefined, 'early', undefined, 'inner', [1, 2], 3];
    assert.deepEqual(structuredClone(vm.runInNewContext(staggered(code))), expected);
  });

  it('make V8 optimise functions in different rounds, which would otherwise all be due in one', function () {
    if (parseInt(process.versions.node) < 24) this.skip();
    const body = 'it.sum += it.first * it.second; it.count += it.third; it.last = it.sum - it.count;';
    const code = `const steps = [${Array(20).fill(`(it) => { ${body} }`)}];`;
    const largestGroup = (source) => {
      const script = `${source}
        const it = { sum: 0, count: 0, last: 0, first: 1, second: 2, third: 3 };
        let most = 0;
        for (let round = 0, before = 0; round < 1500; round++) {
          for (const step of steps) step(it);
          const now = steps.filter((step) => %ActiveTierIsMaglev(step)).length;
          most = Math.max(most, now - before);
          before = now;
        }
        String(most)`;
      const flags = ['--allow-natives-syntax', '--no-concurrent-recompilation'];
      return parseInt(execFileSync(process.execPath, [...flags, '-p', script]));
    };
    assert.equal(largestGroup(code), 20);
    const most = largestGroup(staggered(code));
    assert.ok(most >= 1 && most <= 3, `${most} were optimised in one round`);
  });
});
