/* Which stored login belongs to Docker Hub, which no test can stand in for, and unusual files. */
#include "remote/oci/credentials.h"
#include "support/files.h"

#include <sys/stat.h>

#define LOGIN "{\"auth\": \"YTpi\"}"

/* The header that a file of logins gives for a reference, or "". */
static const char *header_for(const char *reference, const char *logins)
{
    pfmt_oci_name place = {0};
    pfmt_remote remote = {.job = &here.job};
    pfmt_credentials found = {.remote = &remote};
    static const char *const folders[] = {"HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME",
                                          "DOCKER_CONFIG", "PATH"};
    for (size_t index = 0; index < PFMT_COUNT_OF(folders); index++)
        setenv(folders[index], ".", 1);
    unsetenv("PFMT_REGISTRY_PASSWORD");
    setenv("REGISTRY_AUTH_FILE", "logins.json", 1);
    write_text("logins.json", logins);
    assert_ok(pfmt_patience_init(&remote.patience, &here.error));
    assert_ok(pfmt_oci_parse_registry(&place, reference, &here.error));
    assert_ok(pfmt_credentials_find(&found, &place, &here.error));
    const char *header = text_of("%s", found.basic ? found.basic : "");
    pfmt_credentials_release(&found);
    return header;
}

TEST(docker_hub_has_several_names)
{
    static const struct {
        const char *key, *reference;
        bool applies;
    } rows[] = {
        {"https://index.docker.io/v1/", "team/net", true},
        {"docker.io", "index.docker.io/team/net", true},
        {"registry-1.docker.io", "docker.io/team/net", true},
        {"docker.io/team", "team/net", true},
        {"docker.io/library", "net", true},
        {"docker.io/library", "team/net", false},
        {"docker.io", "registry.example/team/net", false},
        {"registry.example", "team/net", false},
        {"registry.example/v2/", "registry.example/net", true},
    };
    for (size_t row = 0; row < PFMT_COUNT_OF(rows); row++)
        assert_string_equal(header_for(rows[row].reference,
                                       text_of("{\"auths\": {\"%s\": " LOGIN "}}", rows[row].key)),
                            rows[row].applies ? "Basic YTpi" : "");
}

TEST(a_helper_is_asked_under_the_name_that_its_tool_uses)
{
    write_text("docker-credential-echo",
               "#!/bin/sh\nread -r server\n"
               "[ \"$server\" = docker.io ] && user=p\n"
               "[ \"$server\" = https://index.docker.io/v1/ ] && user=d\n"
               "echo \"{\\\"Username\\\": \\\"$user\\\", \\\"Secret\\\": \\\"s\\\"}\"\n");
    assert_int_equal(chmod("docker-credential-echo", 0700), 0);
    assert_string_equal(header_for("net", "{\"credHelpers\": {\"docker.io\": \"echo\"}}"),
                        "Basic cDpz");
    assert_string_equal(header_for("net", "{\"credsStore\": \"echo\"}"), "Basic ZDpz");
    assert_string_equal(header_for("net",
                                   "{\"credsStore\": \"echo\", \"credHelpers\": "
                                   "{\"docker.io\": \"\"}, \"auths\": {\"docker.io\": " LOGIN "}}"),
                        "Basic YTpi");
}

TEST(a_file_may_be_blank_or_start_with_a_mark)
{
    assert_string_equal(header_for("net", ""), "");
    assert_string_equal(header_for("net", "\r\n"), "");
    assert_string_equal(
        header_for("net", "\xef\xbb\xbf{\"auths\": {\"docker.io\": " LOGIN "}}\r\n"), "Basic YTpi");
}

RUN_CASES(CASE(docker_hub_has_several_names),
          CASE(a_helper_is_asked_under_the_name_that_its_tool_uses),
          CASE(a_file_may_be_blank_or_start_with_a_mark))
