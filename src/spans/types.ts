import type * as api from '@opentelemetry/api';
import type { TraceContext } from '../context/caller';
import type { Resource } from './resource';

export const SpanType = Object.freeze({
  ROOT: 'ROOT',
  CHILD: 'CHILD',
  /** Refused by the policy, from a disabled library, made before `start()`, or beneath a refused root. */
  UNTRACED: 'UNTRACED',
  /** A root inside an open root, or a child with no root. */
  UNCORRELATED: 'UNCORRELATED',
  UNSAMPLED: 'UNTRACED',
  DISABLED: 'UNTRACED',
} as const);
export type SpanType = (typeof SpanType)[keyof typeof SpanType];

/** A service on whose behalf a span is made. */
export type ServiceOption = string | { name: string; attributes?: api.Attributes };

export interface SpanOptions extends api.SpanOptions {
  /** Exports this span and its descendants in this process under another service's resource. */
  service?: ServiceOption;
  /** The service that a client span calls. */
  remoteService?: string;
}

export interface ChildSpanOptions extends Omit<SpanOptions, 'root'> {
  name: string;
}

/** An OpenTelemetry span that also answers to the Cloud Trace agent's names. */
export interface Span extends api.Span {
  readonly type: SpanType;
  /** `setAttribute`, where a value that is no string, number or boolean becomes its `util.inspect` text. */
  addLabel(key: string, value: unknown): void;
  endSpan(endTime?: Date): void;
  /** Null for a span that belongs to no trace. */
  getTraceContext(): Required<TraceContext> | null;
  createChildSpan(options?: ChildSpanOptions): Span;
}

export interface InstrumentationScope {
  readonly name: string;
  readonly version?: string;
  readonly schemaUrl?: string;
  readonly attributes?: api.Attributes;
}

export interface TimedEvent {
  time: api.HrTime;
  name: string;
  attributes?: api.Attributes;
  droppedAttributesCount?: number;
}

/** What processors and exporters read. The same shape as the official SDK's. */
export interface ReadableSpan {
  readonly name: string;
  readonly kind: api.SpanKind;
  readonly spanContext: () => api.SpanContext;
  readonly parentSpanContext?: api.SpanContext;
  readonly startTime: api.HrTime;
  readonly endTime: api.HrTime;
  readonly duration: api.HrTime;
  readonly ended: boolean;
  readonly status: api.SpanStatus;
  readonly attributes: api.Attributes;
  readonly links: api.Link[];
  readonly events: TimedEvent[];
  readonly resource: Resource;
  readonly instrumentationScope: InstrumentationScope;
  readonly droppedAttributesCount: number;
  readonly droppedEventsCount: number;
  readonly droppedLinksCount: number;
}

export interface SpanProcessor {
  onStart(span: api.Span & ReadableSpan, parentContext: api.Context): void;
  /** Called in `end()`, with the end time fixed and the span still open to change. */
  onEnding?(span: api.Span & ReadableSpan): void;
  onEnd(span: ReadableSpan): void;
  forceFlush(): Promise<void>;
  shutdown(): Promise<void>;
}

/** Each count is 128 by default, and the length is unlimited. */
export interface SpanLimits {
  attributeCountLimit?: number;
  attributeValueLengthLimit?: number;
  eventCountLimit?: number;
  linkCountLimit?: number;
  attributePerEventCountLimit?: number;
  attributePerLinkCountLimit?: number;
}
