// Load this file with `nativeRequire`, so that its `import()` is Node's own and not a test runner's.

/** Unlike `require` of an ES module, this goes through the hooks of Yarn's Plug'n'Play. */
export function importModule(name: string): Promise<unknown> {
  return import(name);
}
