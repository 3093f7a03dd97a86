import { performance } from 'node:perf_hooks';

const usualNow = performance.now;

/** Node's `performance.now` checks its `this` and then calls the function that is also this getter. */
function findBareNow(): (() => number) | undefined {
  try {
    const bare = Object.getOwnPropertyDescriptor(performance.nodeTiming, 'duration')?.get as () => number;
    const [before, reading, after] = [performance.now(), bare(), performance.now()];
    return before <= reading && reading <= after ? bare : undefined;
  } catch {
    return undefined;
  }
}

const bareNow = findBareNow();

/** What `performance.now()` gives, also if it has been replaced, for the two readings that every span takes. */
export function monotonicNow(): number {
  return bareNow !== undefined && performance.now === usualNow ? bareNow() : performance.now();
}
