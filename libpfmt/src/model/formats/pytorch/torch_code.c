#include "model/formats/pytorch/torch_code.h"

#include "model/formats/base/py_tokens.h"

#define MAX_SOURCE_SIZE (64 * PFMT_MIB)
#define OWN_SPACES                                                                             \
    "aten prim prims higher_order quantized _quantized quantized_decomposed prepacked mkldnn " \
    "mkldnn_prepacked torchvision "
#define DANGEROUS "save from_file PythonOp "

void pfmt_torch_check_operator(const pfmt_auditor *auditor, pfmt_bytes space, pfmt_bytes name)
{
    const pfmt_py_token first = {PFMT_TOKEN_WORD, space}, second = {PFMT_TOKEN_WORD, name};
    if (pfmt_py_token_is(second, DANGEROUS))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_ANYWHERE,
                                 "it calls the operator %.*s, which reaches files or runs Python",
                                 PFMT_TOKEN_TEXT(second));
    else if (!pfmt_py_token_is(first, OWN_SPACES))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_ANYWHERE,
                                 "it calls the operator %.*s::%.*s, which is not PyTorch's own",
                                 PFMT_TOKEN_TEXT(first), PFMT_TOKEN_TEXT(second));
}

/*
 * TorchScript cannot import, so it reaches the outside only through operators. Its comments and
 * strings are read as code, so that no quirk of quoting can hide a call.
 */
static void check_source(const pfmt_auditor *auditor, pfmt_cursor code)
{
    pfmt_py_token last[5] = {0}; /* the newest first */
    do {
        memmove(last + 1, last, sizeof last - sizeof *last);
        do
            last[0] = pfmt_py_token_take_unquoted(&code);
        while (pfmt_py_token_is(last[0], "\\ "));
        const bool is_member = pfmt_py_token_is(last[1], ". ");
        if (is_member && pfmt_py_token_is(last[3], ". ") && pfmt_py_token_is(last[4], "ops "))
            pfmt_torch_check_operator(auditor, last[2].text, last[0].text);
        else if (is_member
                     ? !pfmt_py_token_is(last[2], "self ") && pfmt_py_token_is(last[0], DANGEROUS)
                     : pfmt_py_token_is(last[1], "' \" ") && pfmt_py_token_is(last[2], ", ") &&
                           pfmt_py_token_is(last[0], DANGEROUS))
            pfmt_torch_check_operator(auditor, pfmt_bytes_of("aten"), last[0].text);
    } while (last[0].kind != PFMT_TOKEN_END);
}

pfmt_status pfmt_torchscript_check(const pfmt_auditor *auditor, const pfmt_member *member)
{
    uint8_t *code;
    if (member->size > MAX_SOURCE_SIZE)
        return pfmt_fail(auditor->error, PFMT_ERR_LIMIT,
                         "a file of its source is larger than 64 MiB");
    PFMT_TRY(pfmt_input_load(&code, member->place.input,
                             (pfmt_extent){member->place.offset, member->size}, auditor->error));
    check_source(auditor, (pfmt_cursor){{code, member->size}});
    free(code);
    return PFMT_OK;
}
