import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, it } from 'node:test';
import connect from 'knex';
import { DbContext, migrate } from 'pg-test-schema';
import { addTasks } from '../src/tasks.js';

describe('addTasks', () => {
  const db = new DbContext({ migrations: migrate.command(['knex', 'migrate:latest']) });
  let knex;
  before(async () => {
    await db.build();
    knex = connect({ client: 'pg', connection: db.url });
  });
  beforeEach(() => db.reset());
  after(async () => {
    await knex?.destroy();
    await db.close();
  });

  it('commits each task', async () => {
    await addTasks(knex, ['Plan', 'Build']);
    const { rows } = await db.query('SELECT id, title FROM tasks ORDER BY id');
    assert.deepEqual(rows, [
      { id: 1, title: 'Plan' },
      { id: 2, title: 'Build' },
    ]);
  });

  it('adds none if one has no title', async () => {
    await assert.rejects(addTasks(knex, ['Plan', null]), { code: '23502' });
    assert.deepEqual(await knex('tasks'), []);
  });
});
