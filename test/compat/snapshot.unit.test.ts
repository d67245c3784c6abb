import { expect } from 'chai';
import * as masks from '../../src/compat/snapshot';

describe('snapshot()', () => {
  it('masks what differs between runs, at any depth', () => {
    const row = {
      id: 4,
      team_id: 'x',
      parent_id: null,
      tag_ids: [1, 2],
      name: 'Ada',
      at: new Date(),
      posts: [{ id: 9, created_at: '2025-01-01' }],
    };
    expect(masks.snapshot([row], { x: 1 })).to.deep.equal([
      {
        id: '[ID]',
        team_id: '[ID-1]',
        parent_id: null,
        tag_ids: '[UUIDs-2]',
        name: 'Ada',
        at: '[DATE]',
        posts: [{ id: '[ID]', created_at: '[DATE]' }],
      },
    ]);
  });

  it('can be put together from single pruners', () => {
    const row = { id: 1, token: 'a', schema: 'zz-1', inner: { token: 'b' } };
    expect(masks.pruneTokens(row)).to.deep.equal({ ...row, token: '[token]' });
    expect(masks.prune(row)).to.deep.equal({ ...row, id: '[ID]', token: '[token]' });
    expect(masks.createSnapshot([masks.pruneSchemas])(row)).to.deep.equal({
      ...row,
      id: '[ID]',
      schema: '[schemahash]',
    });
  });
});
