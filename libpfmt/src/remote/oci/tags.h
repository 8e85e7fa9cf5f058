/* The tags of a repository or a layout. */
#ifndef PFMT_REMOTE_OCI_TAGS_H
#define PFMT_REMOTE_OCI_TAGS_H

#include "core/base/json.h"
#include "remote/oci/name.h"

#define PFMT_OCI_REF_NAME "org.opencontainers.image.ref.name"

/* The `list_tags` of a registry. */
PFMT_MUST_CHECK pfmt_status pfmt_registry_list_tags(pfmt_remote_tags *tags, pfmt_remote *remote);

/* The same for a layout, whose index has these descriptors. */
PFMT_MUST_CHECK pfmt_status pfmt_layout_list_tags(pfmt_remote_tags *tags, pfmt_remote *remote,
                                                  const json_t *descriptors);

#endif
