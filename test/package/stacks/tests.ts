// The applications' own tests. They import nothing of ours.

/** `meet` holds a test until the other file has got as far, which shows that both run at once. */
const helpers = (file: string) => `
  const until = async (test) => {
    while (!(await test())) await new Promise((resolve) => setTimeout(resolve, 20));
  };
  const meet = () => {
    fs.writeFileSync('${file}.here', '');
    return until(() => fs.existsSync('a.here') && fs.existsSync('b.here'));
  };
  const notes = async () => (await app.list()).map(({ id, text }) => id + ' ' + text).join();`;

export const TESTS_IN_FILE = 3;

export const noteTests = (file: string) => `${helpers(file)}
  describe('${file}', () => {
    before(async () => void (await app.add('${file}')));
    after(() => app.close());
    for (let turn = 0; turn < ${TESTS_IN_FILE}; turn++) it('sees only its own notes ' + turn, async () => {
      await app.add('${file}' + turn);
      await meet();
      assert.strictEqual(await notes(), '1 ${file},2 ${file}' + turn);
    });
  });`;

/** Each test leaves a job in the queue, which the next must not find. */
export const jobTests = (file: string) => `${helpers(file)}
  describe('${file}', () => {
    after(() => app.close());
    for (let turn = 0; turn < ${TESTS_IN_FILE}; turn++) it('runs only its own jobs ' + turn, async () => {
      assert.strictEqual(await app.waiting(), 0);
      await app.queue('tomorrow', new Date(Date.now() + 86_400_000));
      await app.queue('${file}' + turn);
      await meet();
      await until(notes);
      assert.strictEqual(await notes(), '1 ${file}' + turn);
      assert.strictEqual(await app.waiting(), 1);
    });
  });`;
