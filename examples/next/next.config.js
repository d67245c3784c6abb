// The example sits inside another package, whose lockfile Next.js would take for its own.
export default { turbopack: { root: import.meta.dirname } };
