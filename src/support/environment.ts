import { aWholeNumber, type Check } from './options';
import { showValue } from './text';
import { warnOnce } from './warnings';

/** A variable without surrounding spaces or the quotes that an env file leaves. Empty means unset. */
export function envText(name: string): string | undefined {
  const text = process.env[name]?.trim();
  return text?.replace(/^(["'])([^"']*)\1$/, '$2').trim() || undefined;
}

/** Says once that a variable is ignored, and why. */
export function ignoreVariable(name: string, problem: string): undefined {
  warnOnce(`env:${name}:${problem}`, `${name} ${problem}; it is ignored`);
  return undefined;
}

export function envNumber(name: string, { accepts, allowed }: Check): number | undefined {
  const text = envText(name);
  if (text === undefined) return undefined;
  const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
  return accepts(value) ? value : ignoreVariable(name, `is ${showValue(text)}, but must be ${allowed}`);
}

/** Milliseconds, where 0 means no limit. */
export function envTimeout(name: string): number | undefined {
  const millis = envNumber(name, aWholeNumber(0));
  return millis === 0 ? Infinity : millis;
}

export function envChoice<T extends string>(name: string, choices: readonly T[]): T | undefined {
  const text = envText(name);
  if (text === undefined) return undefined;
  return (
    choices.find((choice) => choice === text.toLowerCase()) ??
    ignoreVariable(name, `is ${showValue(text)}, which is not supported: it must be one of ${choices.join(', ')}`)
  );
}

export function envBoolean(name: string): boolean | undefined {
  const choice = envChoice(name, ['true', 'false']);
  return choice && choice === 'true';
}

export function envList(name: string): string[] | undefined {
  return envText(name)
    ?.split(/[,\n]/)
    .map((item) => item.trim())
    .filter(Boolean);
}

/** The supported items of a list, each once. A list with none counts as unset. */
export function envChoices<T extends string>(name: string, choices: readonly T[]): T[] | undefined {
  const chosen = new Set<T>();
  for (const item of envList(name) ?? []) {
    const choice = choices.find((it) => it === item.toLowerCase());
    if (choice) chosen.add(choice);
    else ignoreVariable(name, `has ${showValue(item)}, which is not supported (${choices.join(', ')} are)`);
  }
  return chosen.size > 0 ? [...chosen] : undefined;
}

/** `key=value,key=value`, percent-decoded. One bad item discards all; its text may be a secret, so it is not shown. */
export function envPairs(name: string): Record<string, string> | undefined {
  const items = envList(name);
  if (!items) return undefined;
  const pairs: [string, string][] = [];
  for (const [index, item] of items.entries()) {
    const equals = item.indexOf('=');
    if (equals < 1) return ignoreVariable(name, `must be key=value,key=value, but item ${index + 1} is not key=value`);
    try {
      pairs.push([decodeURIComponent(item.slice(0, equals).trim()), decodeURIComponent(item.slice(equals + 1).trim())]);
    } catch {
      return ignoreVariable(name, `has a bad percent escape in item ${index + 1} (write % as %25)`);
    }
  }
  return Object.fromEntries(pairs);
}
