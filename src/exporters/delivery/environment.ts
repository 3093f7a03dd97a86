import { readFileSync } from 'node:fs';
import { decodeText } from '../../support/decode-text';
import { envPairs, envText, ignoreVariable } from '../../support/environment';
import { errorText } from '../../support/text';
import { isHeaderRecord, isHttpUrl, isPem, withoutCredentials } from './options';

export function envUrl(name: string, complete = (text: string): string => text): string | undefined {
  const text = envText(name);
  if (text === undefined) return undefined;
  const url = complete(text);
  if (isHttpUrl(url)) return url;
  return ignoreVariable(name, `is '${withoutCredentials(text)}', but must be an http:// or https:// URL`);
}

export function envHeaders(name: string): Record<string, string> | undefined {
  const headers = envPairs(name);
  if (headers === undefined || isHeaderRecord(headers)) return headers;
  return ignoreVariable(name, 'has a name or value that cannot stand in an HTTP header');
}

/** The content of the PEM file that a variable names. */
export function envPem(name: string): string | undefined {
  const path = envText(name);
  if (path === undefined) return undefined;
  if (isPem(path)) return ignoreVariable(name, 'holds PEM text, but must name a PEM file');
  try {
    const text = decodeText(readFileSync(path));
    if (isPem(text)) return text.replace(/^[ \t]+|[ \t]+$/gm, '').replace(/[\r\n]+/g, '\n');
    return ignoreVariable(name, `names ${path}, which is not a PEM file`);
  } catch (error) {
    return ignoreVariable(name, `names ${path}, which cannot be read (${errorText(error)})`);
  }
}
