import type { ExplanationView, PolicyView } from '../views';
import { call, messageOf } from './api';
import { byId, element, facts, fill, formatCount } from './dom';

function rulesFileNotes(file: PolicyView['rulesFile']): HTMLElement[] {
  if (!file) return [];
  const applied = file.appliedAt ? `Applied at ${new Date(file.appliedAt).toLocaleTimeString()}` : 'Not applied';
  const state = file.problem ? element('p', 'bad', `Ignored: ${file.problem}`) : element('p', 'good', applied);
  return [element('h3', '', 'Rules file'), element('small', '', file.path), state];
}

export async function refreshPolicy(): Promise<void> {
  const { options, traced, refused, rulesFile } = await call<PolicyView>('policy');
  const refusals = Object.entries(refused).filter(([, count]) => count > 0);
  fill(
    byId('policy'),
    facts(Object.entries(options).map(([name, value]) => [name, [value].flat().join(', ') || 'none'])),
    element('h3', '', 'Roots'),
    facts([
      ['traced', formatCount(traced)],
      ...refusals.map(([rule, count]): [string, string] => [`refused by ${rule}`, formatCount(count)]),
    ]),
    ...rulesFileNotes(rulesFile),
  );
}

function parseHeaders(text: string): Record<string, string> {
  const lines = text.split('\n').filter((line) => line.trim() !== '');
  return Object.fromEntries(
    lines.map((line) => {
      const colon = line.indexOf(':');
      if (colon < 1) throw new Error(`Write each header as "name: value", not "${line}"`);
      return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
    }),
  );
}

async function explain(form: FormData): Promise<void> {
  const output = byId('explanation');
  const field = (name: string): string => String(form.get(name)).trim();
  try {
    const request = { url: field('url'), method: field('method'), headers: parseHeaders(field('headers')) };
    const { traced, reason } = await call<ExplanationView>('explain', request);
    fill(output, element('span', `pill ${traced ? 'good' : 'bad'}`, traced ? 'Traced' : 'Not traced'), ` ${reason}`);
  } catch (error) {
    fill(output, element('span', 'bad', messageOf(error)));
  }
}

byId('explain').addEventListener('submit', (event) => {
  event.preventDefault();
  void explain(new FormData(event.target as HTMLFormElement));
});
