import { SpanKind, type Attributes, type Context, type Span as ApiSpan } from '@opentelemetry/api';
import type { CallerContext } from '../context/caller';
import type { PutOffRequest } from '../policy/put-off-request';
import { SpanRequest, type RequestOptions } from '../policy/request';
import { CompactSpan } from '../spans/compact-span';
import type { LocalTrace } from '../spans/local-trace';
import type { SpanOwner } from '../spans/owner';
import { PlainSpan } from '../spans/plain-span';
import type { RecordingSpan } from '../spans/recording-span';
import type { Resource } from '../spans/resource';
import type { SpanOptions } from '../spans/types';
import { TransparentSpan } from '../spans/untraced-spans';
import { toText } from '../support/text';
import { callerOf } from './parents';

export interface StartOptions extends SpanOptions, RequestOptions {
  /** The same as `attributes`, as a new array of keys and values in turn, which is much cheaper to make and to take. */
  attributeEntries?(): unknown[] | undefined;
}

/** A call of `startSpan`, and where in a trace it was made. */
export class SpanStart {
  /** The nearest ancestor that is not transparent. */
  readonly parent: ApiSpan | undefined;
  /** The other service that the span is made for, by its own option or a transparent parent's. */
  readonly service: Resource | undefined;
  /** The request that it is part of, if the root of that request is transparent. */
  readonly putOff: PutOffRequest | undefined;

  constructor(
    readonly owner: SpanOwner,
    readonly name: string,
    readonly options: StartOptions,
    readonly context: Context,
    active: ApiSpan | undefined,
    service: Resource | undefined,
  ) {
    const transparent = active instanceof TransparentSpan ? active : undefined;
    this.parent = transparent ? transparent.ancestor : active;
    this.service = service ?? transparent?.resource;
    this.putOff = transparent?.request;
  }

  get kind(): SpanKind {
    const { kind } = this.options;
    return isKind(kind) ? kind : SpanKind.INTERNAL;
  }

  get startTime(): unknown {
    return this.options.startTime;
  }

  get isRequest(): boolean {
    const { kind, url, method } = this.options;
    return kind === SpanKind.SERVER || url !== undefined || method !== undefined;
  }

  /** What to ask the policy. */
  request(caller = this.putOff ? this.putOff.request.caller : callerOf(this.parent, this.context)): SpanRequest {
    return new SpanRequest(toText(this.name), this.options, this.context, caller, this.owner.library);
  }

  transparentSpan(): TransparentSpan {
    return new TransparentSpan(this.owner, this.parent, this.service, 'UNTRACED', this.putOff);
  }

  /** A sampler's `added` attributes win over the given ones. */
  recordingSpan(
    trace: LocalTrace,
    context: CallerContext,
    parentContext: CallerContext | undefined,
    inherited: Resource,
    added?: Attributes,
  ): RecordingSpan {
    const { options, service: resource = inherited } = this;
    const { links, remoteService } = options;
    const span = trace.isPrivate
      ? new CompactSpan(this, trace, context, parentContext, resource)
      : new PlainSpan(this, trace, context, parentContext, resource);
    const entries = trace.isPrivate && !added ? options.attributeEntries?.() : undefined;
    const attributes = entries ? undefined : added ? { ...options.attributes, ...added } : options.attributes;
    if (entries) (span as CompactSpan).adoptAttributes(entries);
    else if (attributes != null) span.setAttributes(attributes);
    if (links != null) span.addLinks(links);
    if (remoteService != null)
      span.setAttributes({ 'service.peer.name': remoteService, 'peer.service': remoteService });
    return span;
  }
}

function isKind(kind: unknown): kind is SpanKind {
  return Number.isInteger(kind) && (kind as number) >= SpanKind.INTERNAL && (kind as number) <= SpanKind.CONSUMER;
}
