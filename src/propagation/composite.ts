import type { Context, TextMapGetter, TextMapPropagator, TextMapSetter } from '@opentelemetry/api';
import { checkOptions, listOf, withMethods } from '../support/options';
import { warnThrown } from '../support/warnings';
import { W3CBaggagePropagator } from './baggage';
import { W3CTraceContextPropagator } from './w3c';

export const aPropagator = withMethods('a propagator', 'inject', 'extract', 'fields');

function isW3C({ constructor }: object): boolean {
  return constructor === W3CTraceContextPropagator || constructor === W3CBaggagePropagator;
}

/** Writes every format, and reads them in order so that the last one present wins. Each is guarded on its own. */
export class CompositePropagator implements TextMapPropagator<unknown> {
  /** @internal True if it reads no header but `traceparent`, `tracestate` and `baggage`. */
  readonly isW3COnly: boolean;
  private readonly propagators: readonly TextMapPropagator<unknown>[];

  constructor(options: { propagators?: readonly TextMapPropagator<unknown>[] } = {}) {
    checkOptions('CompositePropagator', options, { propagators: listOf(aPropagator) });
    this.propagators = [...(options.propagators ?? [])];
    this.isW3COnly = new.target === CompositePropagator && this.propagators.every(isW3C);
  }

  inject(context: Context, carrier: unknown, setter: TextMapSetter<unknown>): void {
    for (const propagator of this.propagators) {
      try {
        propagator.inject(context, carrier, setter);
      } catch (error) {
        warnThrown("a propagator's inject", error);
      }
    }
  }

  extract(context: Context, carrier: unknown, getter: TextMapGetter<unknown>): Context {
    for (const propagator of this.propagators) {
      try {
        context = propagator.extract(context, carrier, getter) ?? context;
      } catch (error) {
        warnThrown("a propagator's extract", error);
      }
    }
    return context;
  }

  fields(): string[] {
    return [...new Set(this.propagators.flatMap((propagator) => propagator.fields()))];
  }
}

export function defaultPropagator(): TextMapPropagator<unknown> {
  return new CompositePropagator({ propagators: [new W3CTraceContextPropagator(), new W3CBaggagePropagator()] });
}
