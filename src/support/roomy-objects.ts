/** V8 settles the size of a constructor's objects after this many, by the most properties that one of them has. */
const TRIAL_OBJECTS = 7;

/**
 * A constructor of ordinary empty objects with room inside for up to 10 properties. A literal has room only for what it
 * starts with, or four if that is nothing, and is regrown as more are added.
 */
export function roomyObjects<T extends object>(room: number): new () => T {
  const Roomy = function (): void {} as unknown as new () => Record<string, unknown>;
  Roomy.prototype = Object.prototype;
  const widest = new Roomy();
  for (let index = 0; index < room; index++) widest[`p${index}`] = undefined;
  for (let count = 1; count < TRIAL_OBJECTS; count++) new Roomy();
  return Roomy as new () => T;
}
