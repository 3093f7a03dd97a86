import { SpanKind, type Attributes, type Context, type Span as ApiSpan } from '@opentelemetry/api';
import type { CallerContext } from '../context/caller';
import type { PutOffRequest } from '../policy/put-off-request';
import { SpanRequest } from '../policy/request';
import type { LocalTrace } from '../spans/local-trace';
import type { SpanOwner } from '../spans/owner';
import type { RecordingSpan } from '../spans/recording-span';
import type { Resource } from '../spans/resource';
import { TransparentSpan } from '../spans/untraced-spans';
import { toText } from '../support/text';
import { kindIn, newSpan, type StartOptions } from './new-span';
import { callerOf } from './parents';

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
    return kindIn(this.options);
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

  recordingSpan(
    trace: LocalTrace,
    context: CallerContext,
    parentContext: CallerContext | undefined,
    inherited: Resource,
    added?: Attributes,
  ): RecordingSpan {
    const { owner, name, options, service = inherited } = this;
    return newSpan(owner, name, options, trace, context, parentContext, service, added);
  }
}
