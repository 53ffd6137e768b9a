export { defineInbox, type FeedAddress, type Inbox, type InboxOptions } from './inbox/inbox.ts';
export {
  definePublicEvent,
  type PublicEvent,
  type PublicEventDefinition,
  type PublicEventOptions,
} from './contract/public-event.ts';
