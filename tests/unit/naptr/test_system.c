/* resolv.conf and the hosts file. Nothing here sends a packet. */
#include "naptr/system.h"
#include "unit.h"

#include <stdlib.h>
#include <unistd.h>

#define TEMPLATE "/tmp/lostd-test-XXXXXX"

static void write_file(char *path, const char *text)
{
    int fd = mkstemp(path);
    assert_true(fd >= 0);
    assert_int_equal(write(fd, text, strlen(text)), strlen(text));
    close(fd);
}

static void assert_address(const struct net_address *address, const char *expected)
{
    char text[NET_ADDRESS_TEXT];
    assert_string_equal(net_address_format(address, text), expected);
}

static void servers_come_from_settings_then_resolv_conf_then_this_machine(void **state)
{
    (void)state;
    char path[] = TEMPLATE;
    write_file(path, "# nameserver 192.0.2.9\nsearch example\nnameserver 192.0.2.1 ; first\r\n"
                     "nameserver nonsense\n\n nameserver\t2001:db8::1");
    struct naptr_settings settings = {.resolv_conf = path};
    struct dns_servers servers;
    assert_true(dns_read_servers(&settings, &servers, NULL));
    assert_int_equal(servers.count, 2);
    assert_address(&servers.addresses[0], "192.0.2.1:53");
    assert_address(&servers.addresses[1], "[2001:db8::1]:53");

    const char *given[] = {"192.0.2.7:5353", "ns.example"};
    settings.servers = given;
    settings.server_count = 1;
    assert_true(dns_read_servers(&settings, &servers, NULL));
    assert_int_equal(servers.count, 1);
    assert_address(&servers.addresses[0], "192.0.2.7:5353");
    settings.server_count = 2;
    struct error error;
    assert_false(dns_read_servers(&settings, &servers, &error));
    assert_contains(error.message, "ns.example");

    unlink(path);
    settings.server_count = 0;
    assert_true(dns_read_servers(&settings, &servers, NULL));
    assert_address(&servers.addresses[0], "127.0.0.1:53");
}

static void hosts_are_found_by_any_of_their_names(void **state)
{
    (void)state;
    char path[] = TEMPLATE;
    write_file(path, "2001:db8::1 guide\n192.0.2.1 Guide.Example guide # not-this\nbad line\n");
    struct dns_hosts hosts = {0};
    assert_true(dns_read_hosts(path, &hosts, NULL));
    unlink(path);
    size_t count;
    const struct dns_host *found = dns_find_hosts(&hosts, "guide", &count);
    assert_int_equal(count, 2);
    assert_true(net_address_is_ipv4(&found[0].address));
    assert_non_null(dns_find_hosts(&hosts, "guide.example", &count));
    assert_int_equal(count, 1);
    assert_null(dns_find_hosts(&hosts, "not-this", &count));
    assert_null(dns_find_hosts(&hosts, "line", &count));
    assert_null(dns_find_hosts(&hosts, "localhost.example", &count));
    assert_true(net_address_is_loopback(&dns_find_hosts(&hosts, "a.localhost", &count)->address));
    arena_free(&hosts.arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(servers_come_from_settings_then_resolv_conf_then_this_machine),
        cmocka_unit_test(hosts_are_found_by_any_of_their_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
