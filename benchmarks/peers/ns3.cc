// Usage: ns3 FIELD. Prints the hops made and the CPU seconds that running took.
// IEEE 802.15.4 with ACKs. Each packet goes to a drawn parent; routes are given, not found.
#include <ctime>
#include <fstream>
#include <iostream>
#include <random>
#include <vector>

#include <ns3/constant-position-mobility-model.h>
#include <ns3/core-module.h>
#include <ns3/lr-wpan-net-device.h>
#include <ns3/node.h>
#include <ns3/packet.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/single-model-spectrum-channel.h>

using namespace ns3;
#if __has_include(<ns3/lr-wpan-mac-base.h>)
namespace ns3::lrwpan {}
using namespace ns3::lrwpan;
#endif

static std::vector<Ptr<LrWpanNetDevice>> devices;
static std::vector<std::vector<int>> parents;
static std::mt19937 draws(1);
static long hops = 0;

static Mac16Address AddressOf(int row) {
  const uint8_t bytes[2] = {uint8_t((row + 1) >> 8), uint8_t(row + 1)};
  Mac16Address address;
  address.CopyFrom(bytes);
  return address;
}

static void Send(int row, uint32_t bytes) {
  if (parents[row].empty()) return;
  McpsDataRequestParams request;
  request.m_srcAddrMode = request.m_dstAddrMode = SHORT_ADDR;
  request.m_dstPanId = 0;
  request.m_dstAddr = AddressOf(parents[row][draws() % parents[row].size()]);
  request.m_txOptions = TX_OPTION_ACK;
  devices[row]->GetMac()->McpsDataRequest(request, Create<Packet>(bytes));
}

static void OnPacket(int row, McpsDataIndicationParams, Ptr<Packet> packet) {
  hops++;
  // After the ACK has left.
  Simulator::Schedule(MilliSeconds(1), &Send, row, packet->GetSize());
}

static void OnReading(int row, uint32_t bytes, double period_s) {
  Send(row, bytes);
  Simulator::Schedule(Seconds(period_s), &OnReading, row, bytes, period_s);
}

int main(int, char** arguments) {
  std::ifstream field(arguments[1]);
  int nodes, links;
  uint32_t payload_bytes;
  double range_m, duration_s, period_s;
  field >> nodes >> links >> range_m >> payload_bytes >> duration_s >> period_s;

  auto channel = CreateObject<SingleModelSpectrumChannel>();
  auto loss = CreateObject<RangePropagationLossModel>();
  loss->SetAttribute("MaxRange", DoubleValue(range_m));
  channel->AddPropagationLossModel(loss);
  channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
  // Radios out of range get no event at all.
  channel->SetAttribute("MaxLossDb", DoubleValue(100));

  parents.resize(nodes);
  for (int row = 0; row < nodes; row++) {
    double x_m, y_m;
    field >> x_m >> y_m;
    auto device = CreateObject<LrWpanNetDevice>();
    auto position = CreateObject<ConstantPositionMobilityModel>();
    position->SetPosition(Vector(x_m, y_m, 0));
    device->SetAddress(AddressOf(row));
    device->SetChannel(channel);
    CreateObject<Node>()->AddDevice(device);
    device->GetPhy()->SetMobility(position);
    device->GetMac()->SetMcpsDataIndicationCallback(MakeBoundCallback(&OnPacket, row));
    devices.push_back(device);
    const double phase_s = std::uniform_real_distribution<>(0, period_s)(draws);
    Simulator::Schedule(Seconds(phase_s), &OnReading, row, payload_bytes, period_s);
  }
  for (int link = 0; link < links; link++) {
    int child, parent;
    double packets_per_s;
    field >> child >> parent >> packets_per_s;
    parents[child].push_back(parent);
  }

  Simulator::Stop(Seconds(duration_s));
  const std::clock_t started = std::clock();
  Simulator::Run();
  std::cout << hops << " " << double(std::clock() - started) / CLOCKS_PER_SEC << std::endl;
  std::_Exit(0);
}
