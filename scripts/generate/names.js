import { refuse } from '../support/project.js';

/**
 * Returns a name that can be a folder, a path, a schema and part of an identifier, or exits.
 * @param {string} name
 * @param {string[]} reserved
 * @returns {string}
 */
export function checkName(name, reserved) {
  if (!/^[a-z][a-z\d]*(-[a-z\d]+)*$/.test(name) || name.length > 40) {
    const rule =
      'Use up to 40 lower-case letters, digits and single dashes, starting with a letter';
    refuse(`${JSON.stringify(name)} is not a valid name. ${rule}, such as purchase-orders.`);
  }
  // Postgres keeps names that start with pg_ for itself.
  if (reserved.includes(name) || /^pg(-|s?$)/.test(name)) {
    refuse(`The name ${name} is reserved. Choose another.`);
  }
  return name;
}

/** @param {string} name */
const camel = (name) => name.replace(/-(.)/g, (dashed) => dashed.slice(1).toUpperCase());

/** Good for most English plurals. Anything else is left as it is. @param {string} name */
const singular = (name) =>
  name
    .replace(/([^aeiou-])ies$/, '$1y')
    .replace(/(ss|x|ch|sh)es$/, '$1')
    .replace(/([^siu-])s$/, '$1');

/**
 * What the templates' placeholders stand for. The feature `purchase-orders` is about a
 * `PurchaseOrder`.
 * @param {string} service
 * @param {string} feature
 * @returns {Record<'service' | 'serviceCamel' | 'feature' | 'featureCamel' | 'one' | 'thing' | 'Thing', string>}
 */
export function wordsFor(service, feature) {
  const one = singular(feature);
  const thing = camel(one);
  return {
    service,
    serviceCamel: camel(service),
    feature,
    featureCamel: camel(feature),
    one,
    thing,
    Thing: thing.charAt(0).toUpperCase() + thing.slice(1),
  };
}
