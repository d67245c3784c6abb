/** Adds all of the tasks, or none. */
export function addTasks(knex, titles) {
  return knex.transaction(async (transaction) => {
    for (const title of titles) await transaction('tasks').insert({ title });
  });
}
