import { isEagerPromise, watchPromise } from '../support/promises';
import type { Method } from '../support/patches';
import { isObservable, watchSubscriptions, type Observation } from './observable';

export type { Observation };

/** Begins to observe one call, or one subscription. Undefined leaves it alone. It must not throw. */
export type Observer = (args: unknown[]) => Observation | undefined;

interface ReflectMetadata {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata(key: unknown, target: object): unknown;
  defineMetadata(key: unknown, value: unknown, target: object): void;
}

const originals = new WeakMap<object, Method>();

/** A function and, if it is one of our wrappers, each function inside it. */
export function layersOf(fn: unknown): unknown[] {
  const inner = typeof fn === 'function' ? originals.get(fn) : undefined;
  return inner ? [fn, ...layersOf(inner)] : [fn];
}

/** A function that behaves and looks as `original` does, and tells an observer when each call is over. */
export function watchCalls(original: Method, observer: Observer): Method {
  function watched(this: unknown, ...args: unknown[]): unknown {
    const observation = observer(args);
    if (!observation) return original.apply(this, args);
    let result: unknown;
    try {
      result = observation.run ? observation.run(() => original.apply(this, args)) : original.apply(this, args);
    } catch (error) {
      observation.finish(true, error);
      throw error;
    }
    if (typeof result === 'object' && result !== null) {
      if (isEagerPromise(result)) return watchPromise(result, observation.finish);
      if (isObservable(result)) return watchSubscriptions(result, observation, () => observer(args));
    }
    observation.finish(false);
    return result;
  }
  originals.set(watched, original);
  return disguise(watched, original);
}

/** Frameworks read a method's name, length, kind, properties and reflect metadata. */
function disguise(wrapper: Method, original: Method): Method {
  for (const key of Reflect.ownKeys(original)) {
    if (key === 'prototype' || key === 'arguments' || key === 'caller') continue;
    Reflect.defineProperty(wrapper, key, Object.getOwnPropertyDescriptor(original, key) as PropertyDescriptor);
  }
  Object.setPrototypeOf(wrapper, Object.getPrototypeOf(original) as object | null);
  const reflect = Reflect as unknown as ReflectMetadata;
  for (const key of reflect.getOwnMetadataKeys?.(original) ?? []) {
    reflect.defineMetadata(key, reflect.getOwnMetadata(key, original), wrapper);
  }
  return wrapper;
}
