import type { Converter } from '#conversion';
import { checkEntityTags, StoredEntity } from '#entities/internal';
import { checkIntegration } from '#integration/internal';
import { checkEncodable, FrameworkError, messageOf } from '#messaging/internal';
import { warnOnce, type Logger } from '#telemetry/internal';
import type { z } from 'zod';
import type { Catalogue } from './catalogue.ts';

/** Fails on what could otherwise only go wrong later, or go wrong unnoticed. */
export function checkCatalogue(catalogue: Catalogue, converter: Converter, log: Logger): void {
  checkRoutes(catalogue);
  checkReads(catalogue);
  checkNames('recurring commands', catalogue.recurring);
  checkNames(
    'providers of clients',
    catalogue.clients.map(({ client }) => client),
  );
  checkRecurring(catalogue);
  checkIntegration(catalogue);
  checkEntityTags(catalogue.addressees);
  for (const { components } of catalogue.processors) {
    for (const component of components) component.checkTags?.();
  }
  checkSchemas(catalogue, converter, log);
}

function checkRoutes({ routes, commands, queries }: Catalogue): void {
  for (const { kind, type, method, path } of routes) {
    const handled =
      kind === 'command'
        ? commands.some(({ command }) => command.name === type.name)
        : queries.some(({ query }) => query.name === type.name);
    if (!handled) {
      throw new FrameworkError(
        'no-handler',
        `${method} ${path} sends ${type.name}, which has no handler.`,
      );
    }
  }
}

// A wrong name here would make Min-Event-Position wait for nothing, unnoticed.
function checkReads({ queries, recurring, processors, sagas }: Catalogue): void {
  const named = [...processors, ...processors.flatMap(({ components }) => components), ...sagas];
  const readers = queries.map(({ query, reads }) => ({ name: query.name, reads }));
  for (const { name: reader, reads } of [...readers, ...recurring]) {
    const unknown = reads.find((name) => !named.some((one) => one.name === name));
    if (unknown) {
      throw new FrameworkError(
        'invalid-definition',
        `${reader} reads ${unknown}, which is in no feature.`,
      );
    }
  }
}

function checkNames(kind: string, items: readonly { name: string }[]): void {
  const names = items.map(({ name }) => name);
  const twin = names.find((name, at) => names.indexOf(name) !== at);
  if (twin) throw new FrameworkError('invalid-definition', `Two ${kind} are named ${twin}.`);
}

function checkRecurring({ recurring, commands }: Catalogue): void {
  for (const { name, next, command } of recurring) {
    let sent: string;
    try {
      sent = command(next(new Date()) ?? new Date()).name;
    } catch (cause) {
      const message = `${name} cannot make its command. ${messageOf(cause)}`;
      throw new FrameworkError('invalid-definition', message, { cause });
    }
    if (commands.some((handler) => handler.command.name === sent)) continue;
    throw new FrameworkError('no-handler', `${name} sends ${sent}, which has no handler.`);
  }
}

// Only what is sure to be stored or sent. A message that stays in the process may hold anything.
function checkSchemas(
  { events, readOnlyEvents, publicEvents, sagas, addressees, queries, routes }: Catalogue,
  converter: Converter,
  log: Logger,
): void {
  const check = (subject: string, schema: z.ZodType, format = 'text') => {
    if (converter.isStandard(format)) checkEncodable(subject, schema, 'json');
  };
  const warn: typeof check = (...given) => {
    try {
      check(...given);
    } catch (error) {
      warnOnce(log, messageOf(error));
    }
  };
  for (const event of events) {
    (readOnlyEvents.includes(event) ? warn : check)(event.name, event.schema, event.format);
  }
  for (const { name, schema } of publicEvents) check(name, schema);
  for (const { query, contentType } of queries) {
    if (contentType === 'payload') check(`The result of ${query.name}`, query.result);
  }
  for (const { name, options, rules } of sagas) {
    check(`The state of ${name}`, options.state);
    for (const deadline of rules.typesOf('deadlines')) check(deadline.name, deadline.schema);
  }
  for (const entity of addressees) {
    if (entity instanceof StoredEntity) check(`The state of ${entity.name}`, entity.state);
    const { snapshots } = entity as { snapshots?: { schema: z.ZodType } };
    if (snapshots) warn(`A snapshot of ${entity.name}`, snapshots.schema);
  }
  for (const route of routes) {
    const { name, schema, result, rejects } = route.type;
    checkEncodable(name, schema, 'reading');
    check(`The result of ${name}`, result);
    if (route.kind === 'query' && route.live) check(`The update of ${name}`, route.type.update);
    for (const { code, details } of rejects) check(`The rejection ${code}`, details);
  }
}
