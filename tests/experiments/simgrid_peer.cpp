// Runs a case on SimGrid, for simgrid_compare.py. Standard input has one item a line:
//   disk READ_BANDWIDTH WRITE_BANDWIDTH C   C above 0 asks for bandwidth / (C + ln n)
//   link BANDWIDTH C
//   io START BYTES DISK WRITE
//   flow START BYTES LINK...
// The transfers are in order of their start. It prints when each ended, and then the processor
// seconds that the simulation alone took.
#include <cmath>
#include <cstdio>
#include <ctime>
#include <iostream>
#include <iterator>
#include <map>
#include <simgrid/s4u.hpp>
#include <sstream>

namespace s4u = simgrid::s4u;

namespace
{

struct Transfer {
    double start = 0, bytes = 0;
    s4u::Disk *disk = nullptr;
    bool write = false;
    s4u::Host *destination = nullptr;
};

struct Case {
    s4u::NetZone *zone = s4u::create_full_zone("zone");
    s4u::Host *client = zone->create_host("client", 1e9);
    std::vector<s4u::Disk *> disks;
    std::vector<s4u::Link *> links;
    std::map<std::vector<size_t>, s4u::Host *> destinations; // a host for each route
    std::vector<Transfer> transfers;
};

s4u::NonLinearResourceCb contention(double constant)
{
    return [constant](double capacity, int n) { return capacity / (constant + std::log(n)); };
}

void add_disk(Case &into, std::istream &fields)
{
    using Operation = s4u::Disk::Operation;
    double read = 0, write = 0, constant = 0;

    fields >> read >> write >> constant;
    auto *disk = into.client->create_disk("disk" + std::to_string(into.disks.size()), read, write);
    for (auto operation : {Operation::READ, Operation::WRITE, Operation::READWRITE}) {
        if (constant > 0)
            disk->set_sharing_policy(operation, s4u::Disk::SharingPolicy::NONLINEAR,
                                     contention(constant));
    }
    into.disks.push_back(disk->seal());
}

void add_link(Case &into, std::istream &fields)
{
    double bandwidth = 0, constant = 0;

    fields >> bandwidth >> constant;
    auto *link = into.zone->create_link("link" + std::to_string(into.links.size()), bandwidth);
    if (constant > 0)
        link->set_sharing_policy(s4u::Link::SharingPolicy::NONLINEAR, contention(constant));
    into.links.push_back(link->seal());
}

s4u::Host *find_destination(Case &in, const std::vector<size_t> &route)
{
    s4u::Host *&host = in.destinations[route];
    std::vector<s4u::LinkInRoute> hops;

    if (host)
        return host;
    host = in.zone->create_host("host" + std::to_string(in.destinations.size()), 1e9)->seal();
    for (size_t link : route)
        hops.emplace_back(in.links.at(link));
    in.zone->add_route(in.client->get_netpoint(), host->get_netpoint(), nullptr, nullptr, hops,
                       false);
    return host;
}

void add_transfer(Case &into, std::istream &fields, bool on_disk)
{
    Transfer transfer;

    fields >> transfer.start >> transfer.bytes;
    std::vector<size_t> rest(std::istream_iterator<size_t>(fields), {});
    if (on_disk) {
        transfer.disk = into.disks.at(rest.at(0));
        transfer.write = rest.at(1);
    } else {
        transfer.destination = find_destination(into, rest);
    }
    into.transfers.push_back(transfer);
}

void drive(const Case &run, std::vector<double> &ends)
{
    std::vector<s4u::ActivityPtr> started;

    for (const Transfer &transfer : run.transfers) {
        auto bytes = static_cast<sg_size_t>(transfer.bytes);

        s4u::this_actor::sleep_until(transfer.start);
        if (!transfer.disk)
            started.emplace_back(s4u::Comm::sendto_async(run.client, transfer.destination, bytes));
        else if (transfer.write)
            started.emplace_back(transfer.disk->write_async(bytes));
        else
            started.emplace_back(transfer.disk->read_async(bytes));
    }
    for (const s4u::ActivityPtr &activity : started)
        ends.push_back(activity->wait()->get_finish_time());
}

} // namespace

int main(int argc, char **argv)
{
    s4u::Engine engine(&argc, argv);
    Case run;
    std::vector<double> ends;

    for (std::string line, kind; std::getline(std::cin, line);) {
        std::istringstream fields(line);

        fields >> kind;
        if (kind == "disk")
            add_disk(run, fields);
        else if (kind == "link")
            add_link(run, fields);
        else
            add_transfer(run, fields, kind == "io");
    }
    run.client->seal();
    run.zone->seal();
    s4u::Actor::create("driver", run.client, [&] { drive(run, ends); });

    std::clock_t began = std::clock();

    engine.run();

    double seconds = static_cast<double>(std::clock() - began) / CLOCKS_PER_SEC;

    for (double end : ends)
        std::printf("%.17g\n", end);
    std::printf("%g\n", seconds);
}
