import { FrameworkError } from '#messaging';
import { EraseSubject, ExportSubject, type PersonalData } from '#personal-data/internal';
import { z } from 'zod';
import { Text, Whole, type AdminParts, type Api } from './parts.ts';

const params = z.object({ subject: Text });
const tags = ['personal data'];

/** The routes that erase and export a subject's data, and show the master keys. */
export function personalDataRoutes(api: Api, { personalData, commands }: AdminParts): void {
  function required(): PersonalData {
    if (personalData) return personalData;
    throw new FrameworkError('not-found', 'This service marks no data as personal.');
  }

  const showing = { tags, summary: 'Show how far an erasure has come', params };
  api.get('/erasures/:subject', { schema: showing }, (request) =>
    required().erasures.status(request.params.subject),
  );

  const erasing = { tags, summary: 'Erase a subject’s personal data, for good', params };
  api.post(
    '/erasures/:subject',
    { schema: erasing },
    async ({ params: { subject }, exchange }, reply) => {
      const { erasures } = required();
      await commands.send(EraseSubject({ subject }, exchange.metadata));
      return reply.code(202).send(await erasures.status(subject));
    },
  );

  const querystring = z.strictObject({ after: Whole.optional() });
  const exporting = { tags, summary: 'Export a subject’s data', params, querystring };
  api.get('/subjects/:subject', { schema: exporting }, (request) =>
    required().subjects.page(ExportSubject({ ...request.params, ...request.query }).payload),
  );

  api.get(
    '/master-keys',
    { schema: { tags, summary: 'List the master keys that the store has had' } },
    async () => ({
      items: await required().vault.keys.masterKeys(),
    }),
  );
}
