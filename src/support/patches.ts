// Patched methods are called with whatever the application passes.
export type Method<This = unknown> = (this: This, ...args: unknown[]) => unknown;

/** Replacements of methods, to be undone together. */
export class Patches {
  /** False once undone. A wrapper that someone has wrapped in turn cannot be removed, and must then pass calls on. */
  isActive = true;
  private readonly undoers: (() => void)[] = [];

  /** An inherited method is looked up at each call, so that a later patch of the parent (by `domain`, say) is seen. */
  wrap<This>(owner: object, name: string, makeWrapper: (original: Method<This>) => Method<This>): void {
    const methods = owner as Record<string, Method<This>>;
    if (typeof methods[name] !== 'function') return;
    const own = Object.getOwnPropertyDescriptor(owner, name);
    const parent = Object.getPrototypeOf(owner) as Record<string, Method<This>>;
    const inherited =
      name === 'emit'
        ? inheritedEmit(parent)
        : function (this: This, ...args: unknown[]): unknown {
            return parent[name].apply(this, args);
          };
    const wrapper = makeWrapper(own ? methods[name] : inherited);
    Object.defineProperty(owner, name, {
      value: wrapper,
      writable: true,
      configurable: true,
      enumerable: own?.enumerable,
    });
    this.onUndo(() => {
      if (methods[name] !== wrapper) return;
      if (own) Object.defineProperty(owner, name, own);
      else delete methods[name];
    });
  }

  onUndo(undo: () => void): void {
    this.undoers.push(undo);
  }

  undo(): void {
    this.isActive = false;
    for (const undo of this.undoers.splice(0).reverse()) undo();
  }
}

/** Replaces a method of one object that does not outlive its request, out of sight of `Object.keys`. */
export function overrideMethod<This extends object>(
  target: This,
  name: string,
  makeWrapper: (original: Method<This>) => Method<This>,
): void {
  const value = makeWrapper((target as Record<string, Method<This>>)[name]);
  Reflect.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** `emit` is called many times a request. Under a fixed name, and with nothing else in it, the compiler inlines this. */
function inheritedEmit<This>(parent: Record<string, Method<This>>): Method<This> {
  return function (...args) {
    return parent.emit.apply(this, args);
  };
}
