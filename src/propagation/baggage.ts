import {
  propagation,
  type Context,
  type TextMapGetter,
  type TextMapPropagator,
  type TextMapSetter,
} from '@opentelemetry/api';

let official: TextMapPropagator<unknown> | undefined;

function officialPropagator(): TextMapPropagator<unknown> {
  return (official ??= new (
    require('@opentelemetry/core') as typeof import('@opentelemetry/core')
  ).W3CBaggagePropagator());
}

/** The official `baggage` propagator, loaded when the first baggage appears. */
export class W3CBaggagePropagator implements TextMapPropagator<unknown> {
  inject(context: Context, carrier: unknown, setter: TextMapSetter<unknown>): void {
    if (propagation.getBaggage(context)) officialPropagator().inject(context, carrier, setter);
  }

  extract(context: Context, carrier: unknown, getter: TextMapGetter<unknown>): Context {
    return getter.get(carrier, 'baggage') ? officialPropagator().extract(context, carrier, getter) : context;
  }

  fields(): string[] {
    return ['baggage'];
  }
}
