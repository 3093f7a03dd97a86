import type { Policy } from '../policy/policy';
import type { TracePolicy } from '../policy/types';
import { ExportingProcessor } from '../processors/exporting-processor';
import { isExactlyOurs, keepsSpansToItself } from '../processors/own-processors';
import { ProcessorChain } from '../spans/processor-chain';
import type { SpanProcessor } from '../spans/types';

/** The dashboard. It sees what is recorded for the others, and is no reason to record. */
export interface Observer extends SpanProcessor {
  /** For every local root, sampled or not. Its name is redacted. */
  onRootEnd?(name: string, durationMillis: number, hasFailed: boolean, isExported: boolean): void;
}

export function policyOf(processor: SpanProcessor): Policy | undefined {
  return processor instanceof ExportingProcessor ? processor.tracePolicy : undefined;
}

/** Who sees a provider's spans. */
export class Audience {
  readonly everyone: ProcessorChain;
  private readonly areAllOurs: boolean;

  constructor(
    readonly processors: readonly SpanProcessor[],
    readonly observer: Observer | undefined,
  ) {
    this.everyone = new ProcessorChain(observer ? [...processors, observer] : processors);
    this.areAllOurs = processors.every(isExactlyOurs);
  }

  /** True while no other people's code will see a span. A processor may be patched at any time. */
  get isPrivate(): boolean {
    return this.areAllOurs && this.processors.every(keepsSpansToItself);
  }

  without(refusedBy: readonly TracePolicy[] | undefined): ProcessorChain {
    if (!refusedBy?.length) return this.everyone;
    return new ProcessorChain(this.everyone.processors.filter((it) => !refusedBy.includes(policyOf(it) as Policy)));
  }
}
