/*
 * A wheel or a source distribution is a program, and the files of its tests are often odd or broken
 * on purpose. They count only if they are known to run code. Its other files count like any file.
 */
#ifndef PFMT_GIT_PACKAGES_H
#define PFMT_GIT_PACKAGES_H

#include "review/report/report.h"

/* Turns the other errors in the tests of such a package into notes. */
void pfmt_git_excuse_tests_of_package(pfmt_entry *file);

#endif
