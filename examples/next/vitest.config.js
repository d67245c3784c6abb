export default { test: { globalSetup: 'pg-test-schema/vitest' } };
