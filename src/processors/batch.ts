import type { SpanExporter } from '../exporters/types';
import { envNumber, envTimeout } from '../support/environment';
import { aQuantity, aWholeNumber, type Checks } from '../support/options';
import {
  ExportingProcessor,
  PROCESSOR_CHECKS,
  checkedOptions,
  type SimpleSpanProcessorOptions,
} from './exporting-processor';

export interface BatchSpanProcessorOptions extends SimpleSpanProcessorOptions {
  /** 512 spans by default. */
  maxExportBatchSize?: number;
  /** The longest that a span waits for its batch to fill. 5 seconds by default. */
  scheduledDelayMillis?: number;
}

export const DEFAULT_BATCH_SIZE = 512;
const DEFAULT_DELAY_MILLIS = 5000;

const CHECKS: Checks<BatchSpanProcessorOptions> = {
  ...PROCESSOR_CHECKS,
  maxExportBatchSize: aWholeNumber(1),
  scheduledDelayMillis: aQuantity,
};

/** Exports ended spans in batches, and keeps them through an outage. Defaults come from `OTEL_BSP_*`. */
export class BatchSpanProcessor extends ExportingProcessor {
  constructor(options: BatchSpanProcessorOptions);
  constructor(exporter: SpanExporter, options?: Omit<BatchSpanProcessorOptions, 'exporter'>);
  constructor(first: BatchSpanProcessorOptions | SpanExporter, second?: Omit<BatchSpanProcessorOptions, 'exporter'>) {
    const options = checkedOptions('BatchSpanProcessor', CHECKS, first, second);
    const {
      maxQueueSize = envNumber('OTEL_BSP_MAX_QUEUE_SIZE', aWholeNumber(1)),
      exportTimeoutMillis = envTimeout('OTEL_BSP_EXPORT_TIMEOUT'),
      maxExportBatchSize = envNumber('OTEL_BSP_MAX_EXPORT_BATCH_SIZE', aWholeNumber(1)) ?? DEFAULT_BATCH_SIZE,
      scheduledDelayMillis = envNumber('OTEL_BSP_SCHEDULE_DELAY', aWholeNumber(0)) ?? DEFAULT_DELAY_MILLIS,
    } = options;
    super({ ...options, maxQueueSize, exportTimeoutMillis }, { maxExportBatchSize, scheduledDelayMillis });
  }
}
