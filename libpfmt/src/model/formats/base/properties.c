#include "model/formats/base/properties.h"

#include "core/base/sha256.h"
#include "text/utf8.h"

#include <math.h>
#include <sodium.h>

static json_t *describe_digest(const char *what, const pfmt_digest *digest)
{
    char hex[2 * sizeof digest->bytes + 1];
    return json_sprintf("%s, SHA-256 %s", what,
                        sodium_bin2hex(hex, sizeof hex, digest->bytes, sizeof digest->bytes));
}

json_t *pfmt_property_of_bytes(pfmt_bytes bytes)
{
    pfmt_digest digest;
    if (bytes.size == 0)
        return json_string("");
    if (pfmt_is_text(bytes))
        return json_stringn((const char *)bytes.data, bytes.size);
    return pfmt_sha256_bytes(&digest, bytes, NULL) == PFMT_OK ? describe_digest("bytes", &digest)
                                                              : NULL;
}

json_t *pfmt_property_of_real(double number)
{
    return isfinite(number) ? json_real(number) : pfmt_json_from_float((float)number);
}

pfmt_status pfmt_property_of_data(json_t **out, const char *what, pfmt_place place, uint64_t size,
                                  pfmt_job *job, pfmt_error *error)
{
    pfmt_digest digest;
    *out = NULL;
    PFMT_TRY(
        pfmt_sha256_input(&digest, place.input, (pfmt_extent){place.offset, size}, job, error));
    *out = describe_digest(what, &digest);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_properties_add(json_t *properties, pfmt_bytes name, json_t *value,
                                pfmt_error *error)
{
    json_t *key = pfmt_property_of_bytes(name);
    const json_t *earlier;
    while (key && (earlier = json_object_get(properties, json_string_value(key))) &&
           !json_equal(earlier, value)) {
        json_t *taken = key;
        key = json_sprintf("%s (%zu)", json_string_value(taken), json_object_size(properties));
        json_decref(taken);
    }
    /* jansson releases the value when the name is NULL. */
    const pfmt_status status = pfmt_json_set(properties, json_string_value(key), value, error);
    json_decref(key);
    return status;
}

/* Each loader of PyTorch's files implies the format "pt", and only some writers state it. */
pfmt_status pfmt_properties_add_metadata(json_t *properties, json_t *metadata, pfmt_error *error)
{
    const char *name;
    json_t *value;
    json_object_foreach (metadata, name, value)
        if (strcmp(name, "format") != 0 || strcmp(json_string_value(value), "pt") != 0)
            PFMT_TRY(
                pfmt_properties_add(properties, pfmt_bytes_of(name), json_incref(value), error));
    return PFMT_OK;
}

pfmt_status pfmt_properties_add_data(json_t *properties, const char *name, pfmt_place place,
                                     uint64_t size, pfmt_job *job, pfmt_error *error)
{
    json_t *value;
    if (!properties)
        return PFMT_OK;
    PFMT_TRY(pfmt_property_of_data(&value, "bytes", place, size, job, error));
    return pfmt_properties_add(properties, pfmt_bytes_of(name), value, error);
}
