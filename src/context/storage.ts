// From version 24, Node keeps the stores of all `AsyncLocalStorage`s in one Map, the frame. Its `run` copies that Map on
// the way in and again on the way out, which is most of what an active span costs. The second copy is seldom needed.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { otherRuntime } from '../support/application';
import { hiddenValue } from '../support/hidden-keys';

type Frame = ReadonlyMap<object, unknown>;

interface FrameClass {
  /** A copy of the current frame, with this store. */
  new (storage: object, store: unknown): Frame;
  current(): Frame | undefined;
  set(frame: Frame | undefined): void;
}

/** Node does not export the class, so it is taken only if it does all that is asked of it below. */
function probeFrames(probe: AsyncLocalStorage<string>): FrameClass | undefined {
  const outer = probe.run('outer', () => hiddenValue(new AsyncResource('tracegate'), 'context_frame')) as Frame;
  const found = outer.constructor as FrameClass;
  found.set(outer);
  const inner = new found(probe, 'inner');
  const isCopy = probe.getStore() === 'outer' && inner.size === outer.size && inner.get(probe) === 'inner';
  found.set(inner);
  return isCopy && found.current() === inner && probe.getStore() === 'inner' ? found : undefined;
}

function findFrames(): FrameClass | undefined {
  if (otherRuntime() || parseInt(process.versions.node) < 24) return undefined;
  const probe = new AsyncLocalStorage<string>();
  try {
    // The scope takes the probe's frames with it as it ends.
    return new AsyncResource('tracegate').runInAsyncScope(probeFrames, undefined, probe);
  } catch {
    return undefined;
  } finally {
    probe.disable();
  }
}

const Frames = findFrames() as FrameClass;

class FrameStorage<Store> extends AsyncLocalStorage<Store> {
  override getStore(): Store | undefined {
    return Frames.current()?.get(this) as Store | undefined;
  }

  override run<Result, Args extends unknown[]>(store: Store, fn: (...args: Args) => Result, ...args: Args): Result {
    const outer = Frames.current();
    const outerStore = outer?.get(this) as Store;
    if (outerStore === store) return Reflect.apply(fn, null, args);
    // There is nothing to copy from a frame that has only the store being replaced.
    if (outer?.size === 1 && outer.has(this)) Frames.set(undefined);
    const inner = new Frames(this, store);
    const { size } = inner;
    Frames.set(inner);
    try {
      return Reflect.apply(fn, null, args);
    } finally {
      // What `fn` did to other stores, by `enterWith` or `disable`, must outlast it.
      if (Frames.current() === inner && inner.size === size) Frames.set(outer);
      else this.enterWith(outerStore);
    }
  }
}

/** An `AsyncLocalStorage` that behaves as Node's does, and is quicker where it can be. */
export function newStorage<Store extends object>(): AsyncLocalStorage<Store> {
  return Frames ? new FrameStorage<Store>() : new AsyncLocalStorage<Store>();
}
