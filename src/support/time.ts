import { AsyncResource } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

type SetTimeout = (callback: () => void, millis: number) => NodeJS.Timeout;

/**
 * Fake timers may be in place already. Those of sinon, Jest and Vitest keep what they replaced on their clock. Those of
 * `node:test` are bound functions that keep it to themselves, so it is looked up at each call, to be found after a reset.
 */
function real<T extends (...args: never[]) => unknown>(owner: object, name: string): T {
  const current = Reflect.get(owner, name) as T & { clock?: Record<string, T> };
  if (current.clock) return current.clock[`_${name}`] ?? current;
  return current.name.startsWith('bound ') ? (((...args) => (Reflect.get(owner, name) as T)(...args)) as T) : current;
}

const sinceOrigin = performance.now.bind(performance);
const { clock: fakeClock, isMock } = Date as { clock?: { _Date?: DateConstructor }; isMock?: boolean };
const usualSetTimeout = real<SetTimeout>(globalThis, 'setTimeout');
const usualNow =
  fakeClock?._Date?.now ?? (isMock ? () => Math.floor(performance.timeOrigin + sinceOrigin()) : Date.now);
/** Outside any request's context: Next.js replaces `Date`, and fails a page that reads it while it is prerendered. */
const replacedNow = AsyncResource.bind(() => Date.now());

/** The real clocks and timers, whatever an application's tests do to the globals. */
export const time = {
  /** Milliseconds since 1970. */
  now: usualNow,
  /** The same as the application sees it, which may have set its `Date`; but not the make-believe of fake timers. */
  date: (): number => (Date.now !== usualNow && globalThis.setTimeout === usualSetTimeout ? replacedNow() : time.now()),
  /** False while the application has replaced its `Date`. */
  isDateUsual: (): boolean => Date.now === usualNow,
  /** Milliseconds since the process started. */
  monotonic: sinceOrigin,
  setTimeout: real<SetTimeout>(timers, 'setTimeout').bind(globalThis),
  clearTimeout: real<(timer: NodeJS.Timeout | undefined) => void>(timers, 'clearTimeout').bind(globalThis),
  setImmediate: real<(callback: () => void) => NodeJS.Immediate>(timers, 'setImmediate').bind(globalThis),
  nextTick: real<(callback: () => void) => void>(process, 'nextTick').bind(process),
};

const usualPerformanceNow = performance.now;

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

/** A span's two readings. Unlike `time.monotonic`, this follows a `performance.now` that has been replaced. */
export function monotonicNow(): number {
  return bareNow !== undefined && performance.now === usualPerformanceNow ? bareNow() : performance.now();
}
