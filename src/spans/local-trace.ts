import type { Context } from '@opentelemetry/api';
import { SAMPLED_FLAG } from '../context/caller';
import type { TraceIdBytes } from '../context/ids';
import type { Library } from '../libraries/registry';
import type { EndedRoot, SpanOwner } from './owner';
import type { ProcessorChain } from './processor-chain';
import type { ReadableSpan, Span } from './types';

/** A recording span, as its trace sees it. */
export type TraceMember = Span &
  ReadableSpan &
  EndedRoot & {
    readonly owner: SpanOwner;
    /** What it counts for toward the bound on held traces. */
    heldBytes: number;
    /** The time since its start. */
    readonly ageMillis: number;
    /** One attribute's value, read without building `attributes`. */
    attribute(key: string): unknown;
    /** Closes an ending span to changes, or opens an ended one again for the processors of a kept trace. */
    setClosed(isClosed: boolean): void;
    /** Counts it as ended. */
    account(): void;
  };

/** What the recorded spans beneath one local root share. It says what happens to each as it starts and ends. */
export class LocalTrace {
  /** Set by the first span. */
  root: TraceMember | undefined = undefined;
  /** Only under `keep` is it anything but `sampled`. */
  fate: 'sampled' | 'held' | 'kept' | 'letGo' = 'sampled';
  /** Only for the encoder of compact spans. */
  idBytes: TraceIdBytes | undefined = undefined;
  spanCount = 0;
  /** Spans made transparent by a budget. */
  suppressedCount = 0;
  /** Counted only for libraries that have a budget for each trace. */
  spansByLibrary: Map<Library['counters'], number> | undefined = undefined;

  constructor(
    /** The processors whose policies accepted this trace. */
    public chain: ProcessorChain,
    /** True if only our own code will see its spans, which may then be compact. */
    readonly isPrivate: boolean,
  ) {}

  onStart(span: TraceMember, parentContext: Context): void {
    this.chain.onStart(span, parentContext);
  }

  onEnd(span: TraceMember): void {
    const { name } = span;
    const isPassedOn = this.passOn(span);
    span.account();
    if (span.type !== 'ROOT') return;
    span.owner.pipeline.onRootEnd(span, isPassedOn && (span.spanContext().traceFlags & SAMPLED_FLAG) !== 0, name);
  }

  /** While it is held, a span has taken more: this value, or something that only weighing it again will show. */
  onGrowth?(span: TraceMember, value?: unknown): void;

  /** While it is held, the application or a callee wants it kept. */
  keepBecause?(reason: 'asked' | 'callee'): void;

  /** While it is held, gives the verdict now if there is a reason to keep it already. */
  settleEarly?(isFailing: boolean): void;

  /** False if the span was dropped because it could not be redacted. */
  protected passOn(span: TraceMember): boolean {
    const { chain } = this;
    if (chain.hasOnEnding) chain.onEnding(span);
    span.setClosed(true);
    if (span.owner.pipeline.redactor?.redact(span, span.owner.library) === false) return false;
    chain.onEnd(span);
    return true;
  }

  /** A spread copy of a span leads here, and must stay fit for `JSON.stringify`. */
  toJSON(): undefined {
    return undefined;
  }
}
