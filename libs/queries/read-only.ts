import { RawNode, SelectQueryNode, type KyselyPlugin, type OperationNode } from 'kysely';

const WRITING = /^\s*(insert|update|delete|merge|truncate|create|alter|drop)\b/i;

/** Refuses a statement that writes. It catches mistakes: an SQL function can still hide a write. */
export const readOnly: KyselyPlugin = {
  transformQuery({ node }) {
    if (!writes(node)) return node;
    throw new Error('This `db` only reads. Write in a command handler or an event handler.');
  },
  transformResult: ({ result }) => Promise.resolve(result),
};

function writes(node: OperationNode): boolean {
  if (RawNode.is(node)) return WRITING.test(node.sqlFragments[0] ?? '');
  if (!SelectQueryNode.is(node)) return true;
  return node.with?.expressions.some(({ expression }) => writes(expression)) ?? false;
}
