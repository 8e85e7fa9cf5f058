/*
 * The lists behind safe_imports.h. Before you add a name, read its source with this in mind:
 *
 * - An import runs the module's code. So a name from an unlisted module is unknown, even in a
 *   pickle that does nothing with it.
 * - A pickle can get any listed function or class called, with any arguments, once it has passed
 *   that name on. If a constructor does more than build a value, list the class among the states.
 * - A pickle can get any object called, as another object's "__setstate__" or hook.
 * - Listed code calls methods with fixed names on whatever it is given. It must never look up an
 *   attribute or a module by a name that the file chooses.
 */
#ifndef PFMT_REVIEW_AUDIT_SAFE_LISTS_H
#define PFMT_REVIEW_AUDIT_SAFE_LISTS_H

/* Each holds patterns, with a space after each. A list ends with {0}. */
typedef struct {
    const char *modules;
    const char *names;
} pfmt_module_names;

extern const pfmt_module_names pfmt_safe_values[], pfmt_safe_functions[];
extern const pfmt_module_names pfmt_safe_estimator_states[], pfmt_safe_scorers[];
extern const pfmt_module_names pfmt_safe_networks[], pfmt_safe_network_states[];
extern const pfmt_module_names pfmt_safe_training[], pfmt_safe_training_states[];
extern const pfmt_module_names pfmt_safe_configs[];

/*
 * These libraries move their classes between private modules. So here `modules` is one plain name,
 * which also stands for the modules below it and for the packages above it.
 */
extern const pfmt_module_names pfmt_safe_estimators[], pfmt_safe_torch_models[];

#endif
