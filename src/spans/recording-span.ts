import { performance } from 'node:perf_hooks';
import { inspect } from 'node:util';
import {
  SpanStatusCode,
  type Attributes,
  type HrTime,
  type Link,
  type SpanContext,
  type SpanKind,
  type SpanStatus,
} from '@opentelemetry/api';
import { toTraceContext, type CallerContext, type TraceContext } from '../context/caller';
import { readProperty, toText } from '../support/text';
import { warn, warnThrown } from '../support/warnings';
import { Annotations } from './annotations';
import { AttributeList } from './attributes';
import { millisBetween, type ClockAnchor } from './clock';
import { exceptionAttributes } from './exception';
import type { LocalTrace } from './local-trace';
import type { SpanOwner } from './owner';
import type { Resource } from './resource';
import type { ChildSpanOptions, InstrumentationScope, ReadableSpan, Span, SpanType, TimedEvent } from './types';

const enum Phase {
  Open,
  Ending,
  Ended,
}

/** One wide span must not make all later ones of its tracer large. */
const MAX_ATTRIBUTE_ROOM = 14;

/** What a new span is made of. */
export interface SpanParts {
  readonly owner: SpanOwner;
  readonly trace: LocalTrace;
  readonly name: string;
  readonly kind: SpanKind;
  readonly context: CallerContext;
  readonly parentContext: SpanContext | undefined;
  readonly resource: Resource;
  readonly anchor: ClockAnchor;
}

/** The life of a span that records. Its two subclasses differ only in how they store what it holds. */
export abstract class RecordingSpan implements Span, ReadableSpan {
  abstract startTime: HrTime;
  abstract endTime: HrTime;
  abstract status: SpanStatus;
  abstract attributes: Attributes;
  abstract events: TimedEvent[];
  abstract links: Link[];
  abstract readonly duration: HrTime;
  readonly owner: SpanOwner;
  readonly trace: LocalTrace;
  readonly type: SpanType;
  name: string;
  kind: SpanKind;
  /** Named as in the official span, because much code reads it there. */
  _spanContext: CallerContext;
  parentSpanContext: SpanContext | undefined;
  resource: Resource;
  instrumentationScope: InstrumentationScope;
  attributeList: AttributeList | undefined = undefined;
  annotations: Annotations | undefined = undefined;
  /** Set while `debugLeaks` is on. */
  onEnded: (() => void) | undefined = undefined;
  heldBytes = 0;
  private phase = Phase.Open;
  readonly anchor: ClockAnchor;

  protected constructor({ owner, trace, name, kind, context, parentContext, resource, anchor }: SpanParts) {
    this.owner = owner;
    this.trace = trace;
    this.type = trace.root ? 'CHILD' : 'ROOT';
    this.name = name;
    this.kind = kind;
    this._spanContext = context;
    this.parentSpanContext = parentContext;
    this.resource = resource;
    this.instrumentationScope = owner.scope;
    this.anchor = anchor;
  }

  /** The status's code, which is read without building the status. */
  abstract get statusCode(): SpanStatusCode;

  /** The scope's name before version 2 of the official SDK, which older exporters read. */
  get instrumentationLibrary(): InstrumentationScope {
    return this.instrumentationScope;
  }

  set instrumentationLibrary(value: InstrumentationScope) {
    Object.defineProperty(this, 'instrumentationLibrary', {
      value,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  }

  /** Private in the official span, but processors clear it for a moment to change a span in `onEnd`. */
  get _ended(): boolean {
    return this.ended;
  }

  set _ended(isEnded: boolean) {
    if (this.phase !== Phase.Open) this.setClosed(isEnded);
  }

  get durationMillis(): number {
    const [seconds, nanos] = this.duration;
    return 1000 * seconds + nanos / 1e6;
  }

  get ageMillis(): number {
    return millisBetween(this.startTime, this.anchor.hrTime(performance.now()));
  }

  get ended(): boolean {
    return this.phase === Phase.Ended;
  }

  get droppedAttributesCount(): number {
    return this.attributeList?.dropped ?? 0;
  }

  get droppedEventsCount(): number {
    return this.annotations?.droppedEvents ?? 0;
  }

  get droppedLinksCount(): number {
    return this.annotations?.droppedLinks ?? 0;
  }

  spanContext(): CallerContext {
    return this._spanContext;
  }

  isRecording(): boolean {
    return this.phase !== Phase.Ended;
  }

  attribute(key: string): unknown {
    return this.attributes?.[key];
  }

  setAttribute(key: string, value: unknown): this {
    if (this.phase === Phase.Ended) return this;
    this.ownAttributes().set(key, value);
    return this.grew(value);
  }

  setAttributes(attributes: unknown): this {
    if (this.phase === Phase.Ended) return this;
    this.ownAttributes().setAll(attributes);
    return this.grew();
  }

  addEvent(name: string, attributesOrTime?: unknown, givenTime?: unknown): this {
    if (this.phase === Phase.Ended) return this;
    const earlyTime = this.anchor.read(attributesOrTime);
    const eventTime = this.anchor.read(givenTime) ?? earlyTime ?? this.anchor.hrTime(performance.now());
    this.ownAnnotations().addEvent(name, earlyTime ? undefined : attributesOrTime, eventTime);
    return this.grew();
  }

  recordException(exception: unknown, givenTime?: unknown): void {
    if (this.phase !== Phase.Ended) this.addEvent('exception', exceptionAttributes(exception), givenTime);
  }

  addLink(link: Link): this {
    if (this.phase === Phase.Ended) return this;
    this.ownAnnotations().addLink(link);
    return this.grew();
  }

  addLinks(links: Link[]): this {
    try {
      for (const link of links) this.addLink(link);
    } catch (error) {
      warnThrown('reading the links of a span', error);
    }
    return this;
  }

  setStatus(status: SpanStatus): this {
    if (this.phase === Phase.Ended || this.statusCode === SpanStatusCode.OK) return this;
    const code = readProperty(status, 'code');
    if (code === SpanStatusCode.OK) this.status = { code };
    if (code === SpanStatusCode.ERROR) {
      const message = readProperty(status, 'message');
      this.status = message == null ? { code } : { code, message: toText(message) };
    }
    return this.grew();
  }

  updateName(name: string): this {
    if (this.phase === Phase.Ended) return this;
    this.name = toText(name);
    return this.grew(this.name);
  }

  end(endTime?: unknown): void {
    if (this.phase !== Phase.Open) return;
    this.phase = Phase.Ending;
    this.fixEndTime(endTime);
    if (this.type === 'ROOT') this.finishRoot();
    this.trace.onEnd(this);
  }

  setClosed(isClosed: boolean): void {
    this.phase = isClosed ? Phase.Ended : Phase.Ending;
  }

  account(): void {
    const { owner } = this;
    const { library, pipeline } = owner;
    const width = Math.min(this.attributeList?.count ?? 0, MAX_ATTRIBUTE_ROOM);
    if (width > owner.attributeRoom) owner.attributeRoom = width;
    library.counters.ended++;
    if (this.statusCode === SpanStatusCode.ERROR) library.counters.errors++;
    this.onEnded?.();
    if (this.attributeList?.isOverLimit || this.annotations?.isOverLimit) {
      const name = pipeline.redactor?.text(toText(this.name)) ?? toText(this.name);
      warn('span limits', `the span '${name}' of '${library.name}' lost attributes, events or links to its spanLimits`);
    }
  }

  addLabel(key: string, value: unknown): void {
    try {
      const isScalar = typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
      this.setAttribute(key, isScalar ? value : inspect(value));
    } catch (error) {
      warnThrown('inspecting the value of a label', error);
    }
  }

  endSpan(endTime?: Date): void {
    this.end(endTime);
  }

  getTraceContext(): Required<TraceContext> {
    return toTraceContext(this._spanContext);
  }

  createChildSpan(options?: ChildSpanOptions): Span {
    return this.owner.startChildOf(this, options);
  }

  /** A span leads to its provider, so a logger that meets one gets only its data. */
  toJSON(): object {
    const { name, kind, parentSpanContext, startTime, endTime, status, attributes, events, links } = this;
    const { _spanContext: context, instrumentationScope: scope } = this;
    return { name, kind, context, parentSpanContext, startTime, endTime, status, attributes, events, links, scope };
  }

  [inspect.custom](): object {
    return this.toJSON();
  }

  /** An end before the start is moved to it. */
  protected abstract fixEndTime(endTime: unknown): void;

  private finishRoot(): void {
    const { renameRoot } = this.owner.pipeline;
    if (renameRoot) this.name = renameRoot(this);
    if (this.trace.suppressedCount > 0) this.attributes['tracegate.suppressed_spans'] = this.trace.suppressedCount;
  }

  protected grew(value?: unknown): this {
    if (this.heldBytes > 0) this.trace.onGrowth?.(this, value);
    return this;
  }

  protected ownAttributes(): AttributeList {
    if (this.attributeList) return this.attributeList;
    const { pipeline, attributeRoom: room } = this.owner;
    const { attributeCountLimit, attributeValueLengthLimit } = pipeline.limits;
    return (this.attributeList = new AttributeList(attributeCountLimit, attributeValueLengthLimit, room));
  }

  protected ownAnnotations(): Annotations {
    return (this.annotations ??= new Annotations(this.owner.pipeline.limits));
  }
}
