import { SpanStatusCode } from '@opentelemetry/api';
import { failureMessage } from '../../spans/exception';
import { totalMillis, treeRows, type TreeRow } from '../../spans/span-tree';
import type { ReadableSpan } from '../../spans/types';
import { formatMillis } from '../../support/format-millis';
import { ATTR } from '../../support/semconv';
import { escapeControls, shorten, toText } from '../../support/text';

const BAR_WIDTH = 24;
const MAX_NAME_LENGTH = 56;
const MAX_MESSAGE_LENGTH = 200;
const MAX_INDENT = 16;
const STYLES = { bold: 1, dim: 2, red: 31, cyan: 36 };

type Paint = (style: keyof typeof STYLES, text: string) => string;

function printable(value: unknown, maxLength: number): string {
  return escapeControls(shorten(toText(value), maxLength));
}

function serviceOf(span: ReadableSpan): string {
  return printable(span.resource.attributes[ATTR.SERVICE_NAME] ?? 'unknown service', MAX_NAME_LENGTH);
}

function labelsOf(rows: readonly TreeRow[]): string[] {
  const guides: string[] = [];
  return rows.map(({ span, depth, isLastChild }) => {
    guides[depth] = isLastChild ? '   ' : '│  ';
    const branch =
      depth === 0 ? '' : guides.slice(1, Math.min(depth, MAX_INDENT)).join('') + (isLastChild ? '└─ ' : '├─ ');
    return branch + printable(span.name, MAX_NAME_LENGTH);
  });
}

function barOf({ offsetMillis, durationMillis }: TreeRow, total: number): string {
  const scale = total > 0 ? BAR_WIDTH / total : 0;
  const start = Math.min(BAR_WIDTH - 1, Math.floor(offsetMillis * scale));
  const length = Math.min(BAR_WIDTH - start, Math.max(1, Math.round(durationMillis * scale)));
  return (' '.repeat(start) + '█'.repeat(length)).padEnd(BAR_WIDTH);
}

/** The spans of one trace as lines of text: tree, bars, durations, libraries and errors. */
export function renderWaterfall(spans: readonly ReadableSpan[], useColor: boolean): string {
  const paint: Paint = (style, text) => (useColor ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text);
  const rows = treeRows(spans);
  const total = totalMillis(rows);
  const labels = labelsOf(rows);
  const width = labels.reduce((widest, label) => Math.max(widest, label.length), 0);
  const services = [...new Set(rows.map(({ span }) => serviceOf(span)))];

  const heading = [
    paint('bold', `trace ${printable(spans[0].spanContext().traceId, 32)}`),
    services.join(', '),
    `${spans.length} ${spans.length === 1 ? 'span' : 'spans'}`,
    formatMillis(total),
  ];
  const lines = rows.map((row, index) => {
    const { span } = row;
    const { name, version } = span.instrumentationScope;
    const library = printable(version ? `${name}@${version}` : name, MAX_NAME_LENGTH);
    const failed = span.status.code === SpanStatusCode.ERROR;
    return [
      labels[index].padEnd(width),
      paint(failed ? 'red' : 'cyan', barOf(row, total)),
      formatMillis(row.durationMillis).padStart(8),
      paint('dim', services.length > 1 ? `${serviceOf(span)} · ${library}` : library),
      ...(failed ? [paint('red', `✗ ${printable(failureMessage(span), MAX_MESSAGE_LENGTH)}`)] : []),
    ].join('  ');
  });
  return [heading.join('  '), ...lines].join('\n');
}
