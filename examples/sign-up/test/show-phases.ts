// Has each build, reset and drop printed with its time.
process.env.DEBUG ??= 'pg-test-schema';
