import { inspect } from 'node:util';
import type { Context, Span as ApiSpan } from '@opentelemetry/api';
import type { TraceContext } from '../context/caller';
import { spanIn, withSpan } from '../context/context';
import { activeContext, contextManager } from '../context/context-manager';
import type { Library } from '../libraries/registry';
import { responseTraceContext, type IncomingTraceContext } from '../propagation/any-format';
import { markFailed } from '../spans/exception';
import type { SpanOwner } from '../spans/owner';
import { RecordingSpan } from '../spans/recording-span';
import {
  SpanType,
  type ChildSpanOptions,
  type InstrumentationScope,
  type Span,
  type SpanOptions,
} from '../spans/types';
import { TransparentSpan, seeThrough } from '../spans/untraced-spans';
import { guard } from '../support/guard';
import { isEagerPromise, watchPromise } from '../support/promises';
import { readProperty, toText } from '../support/text';
import { warnOnce, warnThrown } from '../support/warnings';
import { getTraceId, getTraceString } from './active-trace';
import { canHaveChildren, isOpen, localRootOf } from './parents';
import type { Pipeline } from './pipeline';
import { requestAttributes, rootContext, rootStartOptions } from './root-options';
import { CONSTANTS, LABELS, type RootSpanOptions, type Tracer } from './tracer-types';

type SpanCallback<T> = (span: Span) => T;

const NO_OPTIONS: SpanOptions = {};

function nameIn(options: unknown): string {
  return toText(readProperty(options, 'name') ?? '');
}

/** The context to go on in if something that is no Context was passed as one. */
function usable(context: Context | undefined): Context {
  return typeof context?.getValue === 'function' ? context : activeContext();
}

export class NamedTracer implements Tracer, SpanOwner {
  readonly spanTypes = SpanType;
  readonly labels = LABELS;
  readonly constants = CONSTANTS;
  attributeRoom = 1;

  // These change only for the tracer that `get()` hands out before `start()`.
  constructor(
    public pipeline: Pipeline,
    public library: Library,
    public scope: InstrumentationScope,
  ) {}

  enabled(): boolean {
    return this.library.enabled && !this.pipeline.isStopped && this.pipeline.audience.everyone.processors.length > 0;
  }

  startSpan(name: string, options?: SpanOptions, context?: Context): Span {
    return this.pipeline.startSpan(this, name, options ?? NO_OPTIONS, context ?? activeContext());
  }

  startActiveSpan<F extends SpanCallback<unknown>>(
    name: string,
    second: SpanOptions | F,
    third?: Context | F,
    fourth?: F,
  ): ReturnType<F> {
    const fn = fourth ?? third ?? second;
    if (typeof fn !== 'function') return undefined as ReturnType<F>;
    const context = fourth ? usable(third as Context | undefined) : activeContext();
    const span = this.startSpan(name, fn === second ? undefined : (second as SpanOptions), context);
    return contextManager().with(withSpan(context, span), fn as SpanCallback<ReturnType<F>>, undefined, span);
  }

  span<T>(name: string, second: SpanOptions | SpanCallback<T> | undefined, third?: SpanCallback<T>): T {
    const fn = third ?? (second as SpanCallback<T>);
    const context = activeContext();
    const span = this.startSpan(name, third && (second as SpanOptions), context);
    let result: T;
    try {
      result = contextManager().with(withSpan(context, span), fn, undefined, span);
    } catch (error) {
      finish(span, true, error);
      throw error;
    }
    // A transparent span has nothing to end, so its promise is left alone.
    if (span instanceof TransparentSpan) return result;
    if (isEagerPromise(result)) return watchPromise(result, (failed, error) => finish(span, failed, error)) as T;
    span.end();
    return result;
  }

  runInRootSpan<T>(options: RootSpanOptions, fn: SpanCallback<T>): T {
    let context = activeContext();
    let span: Span;
    try {
      const outer = localRootOf(spanIn(context));
      if (outer && isOpen(outer)) {
        span = this.standInForRoot(outer, options, context);
      } else {
        const startOptions = rootStartOptions(options ?? NO_OPTIONS);
        context = rootContext(context, options ?? NO_OPTIONS);
        span = this.pipeline.startSpan(this, nameIn(options), startOptions, context);
        if (span.isRecording() && (startOptions.url || startOptions.method)) {
          span.setAttributes(requestAttributes(startOptions));
        }
      }
    } catch (error) {
      warnThrown('reading the options of runInRootSpan', error);
      span = new TransparentSpan(this, undefined, undefined);
    }
    return contextManager().with(withSpan(context, span), fn, undefined, span);
  }

  createChildSpan(options?: ChildSpanOptions): Span {
    const context = activeContext();
    const active = spanIn(context);
    if (canHaveChildren(active) || !this.isLive()) return this.startSpan(nameIn(options), options, context);
    // Beneath a disabled root the missing parent is the operator's choice, and no mistake to warn of.
    if (active instanceof TransparentSpan && active.type === 'UNTRACED') return this.transparent(context, 'UNTRACED');
    warnOnce(
      `no root:${this.library.name}`,
      `'${this.library.name}' called createChildSpan('${nameIn(options)}') with no root span active, so the span ` +
        'is not recorded. Use runInRootSpan or span, or keep the context with wrap or wrapEmitter',
    );
    return this.transparent(context, 'UNCORRELATED');
  }

  startChildOf(parent: Span, options: ChildSpanOptions | undefined): Span {
    const context = withSpan(activeContext(), parent);
    return canHaveChildren(parent)
      ? this.startSpan(nameIn(options), options, context)
      : this.transparent(context, parent.type);
  }

  getCurrentRootSpan(): Span {
    const context = activeContext();
    const active = spanIn(context);
    const isUntraced = !this.isLive() || (active instanceof TransparentSpan && active.type === 'UNTRACED');
    return localRootOf(active) ?? this.transparent(context, isUntraced ? 'UNTRACED' : 'UNCORRELATED');
  }

  getCurrentContextId(): string | null {
    return getTraceId() ?? null;
  }

  getTraceString(): string {
    return getTraceString();
  }

  getResponseTraceContext(incoming: string | readonly string[] | null | undefined, isTraced: boolean): string;
  getResponseTraceContext(incoming: IncomingTraceContext, isTraced: boolean): string | TraceContext;
  getResponseTraceContext(incoming: IncomingTraceContext, isTraced: boolean): string | TraceContext {
    return responseTraceContext(incoming, isTraced);
  }

  isRealSpan(span: ApiSpan): boolean {
    return span instanceof RecordingSpan;
  }

  wrap<F extends (...args: never[]) => unknown>(fn: F): F {
    return guard('the context manager', () => contextManager().bind(activeContext(), fn)) ?? fn;
  }

  wrapEmitter(emitter: object): void {
    guard('the context manager', () => contextManager().bind(activeContext(), emitter));
  }

  enhancedDatabaseReportingEnabled(): boolean {
    return this.pipeline.enhancedDatabaseReporting;
  }

  /** A spread copy of a span leads here, and must stay fit for `JSON.stringify`. */
  toJSON(): object {
    return this.scope;
  }

  [inspect.custom](): string {
    return `Tracer ${inspect(this.scope)}`;
  }

  private isLive(): boolean {
    return this.library.enabled && !this.pipeline.isStopped;
  }

  private transparent(context: Context, type: SpanType): Span {
    const active = spanIn(context);
    return new TransparentSpan(
      this,
      seeThrough(active),
      active instanceof TransparentSpan ? active.resource : undefined,
      type,
    );
  }

  /** What `runInRootSpan` gives inside a root that is still open. */
  private standInForRoot(outer: Span, options: RootSpanOptions, context: Context): Span {
    if (!outer.isRecording() || !this.isLive()) return this.transparent(context, 'UNTRACED');
    warnOnce(
      `nested root:${this.library.name}`,
      `'${this.library.name}' called runInRootSpan('${nameIn(options)}') inside a root span that is still open, so ` +
        'it is not recorded and its children go to the outer root. Use span or createChildSpan there',
    );
    return this.transparent(context, 'UNCORRELATED');
  }
}

function finish(span: Span, failed: boolean, error: unknown): void {
  if (failed) markFailed(span, error);
  span.end();
}
