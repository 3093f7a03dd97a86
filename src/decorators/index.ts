export type { FunctionMetrics } from './call-statistics';
export { FunctionMeter, Measure, getDefaultMeasureMeter } from './function-meter';
export { createHistogramMetricDecorator } from './histogram';
export type {
  HistogramDecorator,
  HistogramDecoratorOptions,
  HistogramLabels,
  HistogramOptions,
  HistogramTransport,
} from './histogram';
export { Monitor } from './monitor';
export type { MonitorOptions } from './monitor';
export { InMemoryTransport, MeterTransport, PromClientTransport } from './transports';
export type { HistogramObservation, PromClientTransportOptions } from './transports';
