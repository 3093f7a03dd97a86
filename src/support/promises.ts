import { types } from 'node:util';

/** True for a native promise of any realm. One with a `then` of its own may start work when that is called. */
export function isEagerPromise(value: unknown): value is Promise<unknown> {
  if (!types.isPromise(value)) return false;
  if (value.then === Promise.prototype.then) return true;
  let holder: object | null = value;
  while (holder && !Object.hasOwn(holder, 'then')) holder = Object.getPrototypeOf(holder) as object | null;
  return holder !== null && Object.getOwnPropertyDescriptor(holder, Symbol.toStringTag)?.value === 'Promise';
}

/**
 * Tells `settled` how a promise ends, and returns the promise to hand on in its place. Watching marks the original as
 * handled, so it is the new one that surfaces an unhandled rejection; it gets the original's extras, such as `cancel`.
 */
export function watchPromise<T>(promise: Promise<T>, settled: (failed: boolean, error?: unknown) => void): Promise<T> {
  let watched: Promise<T>;
  try {
    watched = promise.then(
      (value) => {
        settled(false);
        return value;
      },
      (error: unknown) => {
        settled(true, error);
        throw error;
      },
    );
  } catch {
    // A subclass whose constructor takes other arguments cannot be chained.
    settled(false);
    return promise;
  }
  for (const key of Object.getOwnPropertyNames(promise)) {
    Reflect.defineProperty(watched, key, Object.getOwnPropertyDescriptor(promise, key) as PropertyDescriptor);
  }
  return watched;
}
