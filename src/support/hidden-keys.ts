/** Finds a symbol that Node or undici keeps to itself, by its description. */
export function hiddenKey(owner: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find((key) => key.description === description);
}

export function hiddenValue(owner: object, description: string): unknown {
  const key = hiddenKey(owner, description);
  return key && Reflect.get(owner, key);
}
