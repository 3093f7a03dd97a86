import { isRecord } from '../support/options';
import type { Method } from '../support/patches';
import { layersOf } from './watch-call';

type AnyMethod = (...args: never[]) => unknown;
type AnyClass = abstract new (...args: never[]) => unknown;

/** Fits a class or a method, as a standard decorator and under `experimentalDecorators`. */
export interface ClassOrMethodDecorator {
  (target: AnyClass, context?: ClassDecoratorContext): void;
  (method: AnyMethod, context: { readonly kind: 'method' }): void;
  <T extends AnyMethod>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<T>): void;
}

export interface MethodSite {
  /** A standard decorator learns it only when the first instance is made, so read it at the time of a call. */
  className: string;
  readonly methodName: string;
}

export interface Decoration {
  readonly name: string;
  wrap(method: Method, site: MethodSite): Method;
  /** Which methods of a decorated class to wrap. Without it, the decorator is for methods only. */
  readonly selects?: (methodName: string, method: Method) => boolean;
}

function nameOf(key: string | symbol): string {
  return typeof key === 'string' ? key : (key.description ?? '');
}

function classNameOf(holder: object): string {
  return (typeof holder === 'function' ? holder : holder.constructor).name || 'anonymous';
}

/** The class that declared a method, which is not the instance's own if that is a subclass. */
function declaringClassName(instance: object, key: string | symbol, wrapper: Method): string {
  let firstHolder: object | undefined;
  for (let link: object | null = instance; link; link = Object.getPrototypeOf(link) as object | null) {
    const descriptor = Object.getOwnPropertyDescriptor(link, key);
    if (descriptor && layersOf(descriptor.value).includes(wrapper)) return classNameOf(link);
    firstHolder ??= descriptor && link;
  }
  return classNameOf(firstHolder ?? instance);
}

/** The class's own methods, static ones too. Reading descriptors invokes no getter. */
function decorateClass(target: AnyClass, className: string, { wrap, selects }: Decoration): void {
  for (const holder of [target.prototype as object, target]) {
    for (const [methodName, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      const method = descriptor.value as Method;
      // A static field that holds a function is enumerable, and a method is not.
      const isMethod = typeof method === 'function' && methodName !== 'constructor' && !descriptor.enumerable;
      if (!isMethod || !selects?.(methodName, method)) continue;
      Object.defineProperty(holder, methodName, { ...descriptor, value: wrap(method, { className, methodName }) });
    }
  }
}

function decorateStandardMethod(method: Method, context: ClassMethodDecoratorContext, { wrap }: Decoration): Method {
  const site = { className: '', methodName: nameOf(context.name) };
  const wrapper = wrap(method, site);
  context.addInitializer(function () {
    site.className ||= declaringClassName(this as object, context.name, wrapper);
  });
  return wrapper;
}

/** Tells the two kinds of decorator call apart by their arguments. */
export function decorator(decoration: Decoration): ClassOrMethodDecorator {
  return (target: object, second?: unknown, descriptor?: PropertyDescriptor): unknown => {
    const context = isRecord(second) ? (second as unknown as DecoratorContext) : undefined;
    if (context?.kind === 'method') return decorateStandardMethod(target as Method, context, decoration);
    if ((second === undefined || context?.kind === 'class') && decoration.selects) {
      return decorateClass(
        target as AnyClass,
        (context?.name as string | undefined) ?? classNameOf(target),
        decoration,
      );
    }
    if (!context && typeof descriptor?.value === 'function') {
      const site = { className: classNameOf(target), methodName: nameOf(second as string | symbol) };
      return { ...descriptor, value: decoration.wrap(descriptor.value as Method, site) };
    }
    const place = String(context?.name ?? second ?? classNameOf(target));
    throw new TypeError(
      `${decoration.name} is on '${place}', but fits only ${decoration.selects ? 'a class or ' : ''}a method`,
    );
  };
}

/** A leading underscore is the only mark of a private method that is left at run time. */
export function isPublic(methodName: string): boolean {
  return !methodName.startsWith('_');
}
