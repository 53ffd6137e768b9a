import { Components, WireSchema } from '#http/internal';
import { BATCH, STRUCTURED, typeOf } from '../cloud-event.ts';
import type { Contract } from './contract.ts';
import type { PublicEvent } from './public-event.ts';

/** The AsyncAPI 3 document of a service's public events. */
export function asyncApiOf(
  { source, events }: Contract,
  info: { readonly title: string; readonly version: string },
  topic: string,
): object {
  const components = new Components();
  const byType = (valueOf: (event: PublicEvent) => object) =>
    Object.fromEntries(events.map((event) => [typeOf(event), valueOf(event)]));
  const messages = byType((event) => {
    const data = components.adopt(new WireSchema(event.schema, 'answer'), event.name);
    return {
      name: typeOf(event),
      description: event.description,
      contentType: STRUCTURED,
      payload: envelopeOf(source, typeOf(event), data),
    };
  });
  const channel = (address: string, description: string) => ({
    address,
    description,
    messages: byType((event) => ({ $ref: `#/components/messages/${typeOf(event)}` })),
  });
  const sendTo = (name: string) => ({ action: 'send', channel: { $ref: `#/channels/${name}` } });
  return {
    asyncapi: '3.0.0',
    info,
    defaultContentType: STRUCTURED,
    channels: {
      feed: channel(
        '/feed',
        `A GET answers with an array of these, oldest first, as ${BATCH}. Give the id of the last one seen as \`after\`.`,
      ),
      kafka: channel(topic, 'The Kafka topic, if KAFKA_BROKERS is set. The key is the subject.'),
    },
    operations: { serveFeed: sendTo('feed'), publishToKafka: sendTo('kafka') },
    components: { messages, schemas: components.schemas },
  };
}

function envelopeOf(source: string, type: string, data: object): object {
  const text = (facts: object) => ({ type: 'string', ...facts });
  const properties = {
    specversion: text({ const: '1.0' }),
    id: text({ description: 'The same at every delivery.' }),
    source: text({ const: source }),
    type: text({ const: type }),
    subject: text({ description: 'Events of one subject are in order.' }),
    time: text({ format: 'date-time' }),
    traceparent: text({ description: 'W3C trace context.' }),
    datacontenttype: text({ const: 'application/json' }),
    data,
  };
  return { type: 'object', properties, required: Object.keys(properties) };
}
