import { aQuantity, aWholeNumber, anObject, checkOptions, checkValue, type Checks } from '../support/options';
import { parseRule, type LibraryRule } from './rules';

/** What each matching library may record. Local roots are exempt. */
export interface LibraryBudget {
  maxSpansPerSecond?: number;
  maxSpansPerTrace?: number;
}

/** Budgets by library rule. The last matching rule wins, and an exception (`!name`) has no budget. */
export type LibraryBudgets = Record<string, LibraryBudget>;

export interface BudgetRule {
  readonly rule: LibraryRule;
  readonly limits: Readonly<LibraryBudget>;
}

const BUDGET_CHECKS: Checks<LibraryBudget> = { maxSpansPerSecond: aQuantity, maxSpansPerTrace: aWholeNumber(0) };

export function parseBudgets(budgets: unknown, optionName: string): BudgetRule[] {
  checkValue(optionName, budgets, anObject);
  return Object.entries(budgets as LibraryBudgets).map(([rule, limits]) => {
    checkOptions(`${optionName}['${rule}']`, limits, BUDGET_CHECKS);
    return { rule: parseRule(rule, `a key of ${optionName}`), limits: { ...limits } };
  });
}
