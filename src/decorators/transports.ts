import type { Histogram, Meter } from '@opentelemetry/api';
import * as is from '../support/options';
import type { HistogramLabels, HistogramTransport } from './histogram';

const DESCRIPTION = 'How long calls took, in milliseconds';
const DEFAULT_BUCKETS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];
const MAX_KEPT_OBSERVATIONS = 100_000;

/** Records into histograms of an OpenTelemetry Meter. */
export class MeterTransport implements HistogramTransport {
  private readonly histograms = new Map<string, Histogram>();

  constructor(private readonly meter: Meter) {
    is.checkValue('the meter of MeterTransport', meter, is.withMethods('a Meter', 'createHistogram'));
  }

  observe(name: string, durationMs: number, labels?: HistogramLabels): void {
    const histogram =
      this.histograms.get(name) ?? this.meter.createHistogram(name, { unit: 'ms', description: DESCRIPTION });
    this.histograms.set(name, histogram);
    histogram.record(durationMs, labels);
  }
}

interface PromHistogram {
  observe(labels: Record<string, string>, value: number): void;
  labelNames: string[];
  sortedLabelNames?: string[];
}

interface PromRegistry {
  getSingleMetric(name: string): unknown;
}

/** The part of the `prom-client` module that is used. */
export interface PromClient {
  readonly Histogram: new (configuration: never) => unknown;
  readonly register: PromRegistry;
}

export interface PromClientTransportOptions {
  /** prom-client's global registry by default. */
  registry?: PromRegistry;
  /** In milliseconds. From 1 to 10,000 by default. */
  buckets?: readonly number[];
}

function prometheusName(name: string): string {
  return name.replace(/\W/g, '_').replace(/^\d/, '_$&');
}

/** Records into `prom-client` histograms. Pass it the module. A histogram already registered by that name is used. */
export class PromClientTransport implements HistogramTransport {
  constructor(
    private readonly client: PromClient,
    private readonly options: PromClientTransportOptions = {},
  ) {
    is.checkValue('the client of PromClientTransport', client, is.withMethods('the prom-client module', 'Histogram'));
    is.checkOptions('PromClientTransport', options, {
      registry: is.withMethods('a Registry', 'getSingleMetric'),
      buckets: is.listOf(is.aQuantity),
    });
  }

  observe(name: string, durationMs: number, labels: HistogramLabels = {}): void {
    const histogram = this.histogramFor(prometheusName(name));
    const entries = Object.entries(labels).filter(([, value]) => value != null);
    const values = Object.fromEntries(entries.map(([key, value]) => [prometheusName(key), String(value)]));
    // prom-client wants the label names when a histogram is made, and they show only call by call.
    const unknown = Object.keys(values).filter((key) => !histogram.labelNames.includes(key));
    if (unknown.length > 0) {
      histogram.labelNames = [...histogram.labelNames, ...unknown];
      histogram.sortedLabelNames = histogram.labelNames.toSorted();
    }
    histogram.observe(values, durationMs);
  }

  private histogramFor(name: string): PromHistogram {
    const { registry = this.client.register, buckets = DEFAULT_BUCKETS } = this.options;
    const existing = registry.getSingleMetric(name);
    if (existing) return existing as PromHistogram;
    const configuration = { name, help: DESCRIPTION, buckets: [...buckets], labelNames: [], registers: [registry] };
    return new this.client.Histogram(configuration as never) as PromHistogram;
  }
}

export interface HistogramObservation {
  name: string;
  durationMs: number;
  labels?: HistogramLabels;
}

/** Keeps observations for tests to read. At 100,000 it lets the older half go, and counts them in `dropped`. */
export class InMemoryTransport implements HistogramTransport {
  readonly observations: HistogramObservation[] = [];
  dropped = 0;

  observe(name: string, durationMs: number, labels?: HistogramLabels): void {
    if (this.observations.length >= MAX_KEPT_OBSERVATIONS) {
      this.dropped += this.observations.splice(0, MAX_KEPT_OBSERVATIONS / 2).length;
    }
    this.observations.push(labels ? { name, durationMs, labels } : { name, durationMs });
  }

  reset(): void {
    this.observations.length = this.dropped = 0;
  }
}
