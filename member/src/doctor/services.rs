//! Whether the member's services and its peers' answer, and what time they keep.

use std::io;
use std::sync::Arc;

use futures_util::future::join_all;
use hospes_federation::limits::CLOCK_SKEW;
use hospes_federation::{Address, Clock, Node, ServiceName};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use jiff::SignedDuration;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Level, Report};
use crate::Home;
use crate::status::{PATIENCE, Pulse, Readiness, called_at_peers, pulse};

/// Of one replica.
struct Reply {
    service: ServiceName,
    address: Address,
    /// Whether the service has other replicas, and whether one of them all is serving.
    has_others: bool,
    is_covered: bool,
    /// Why nothing listens there, or what answered.
    pulse: Result<Result<Pulse, Refusal>, io::Error>,
}

pub(super) async fn examine(home: &Home, clock: &Clock, report: &mut Report) {
    // Without a valid certificate, which is a fault already, nobody would answer.
    let Ok(node) = home.caller() else { return };
    let directory = node.directory();
    let ask_all =
        |services: Vec<_>| join_all(services.into_iter().map(|it| ask(home, &node, it, clock)));
    let (own, peers) =
        tokio::join!(ask_all(home.own_services(&directory)), ask_all(called_at_peers(&directory)));
    let [own, peers] = [own, peers].map(|it| it.into_iter().flatten().collect::<Vec<_>>());

    if own.iter().all(|reply| reply.pulse.is_err()) {
        report.on("services").warn("none of the member's roles is running", "run `hospes serve`");
    } else {
        own.iter().for_each(|reply| judge_own(reply, report.on("services")));
    }
    peers.iter().for_each(|reply| judge_peer(reply, report.on("peers")));
    clocks(own.iter().chain(&peers), report.on("clock"));
}

async fn ask(home: &Home, node: &Arc<Node>, service: ServiceName, clock: &Clock) -> Vec<Reply> {
    // The service is on a card, so this fails only without a certificate, which is a fault already.
    let replicas = home.channel_to(node, &service).map(|it| it.replicas()).unwrap_or_default();
    let ask_one = async |(address, channel): (Address, _)| {
        let pulse = match knock(&address).await {
            Ok(_) => Ok(pulse(node, &service, channel, clock).await),
            Err(closed) => Err(closed),
        };
        (address, pulse)
    };
    let answers = join_all(replicas.into_iter().map(ask_one)).await;
    let has_others = answers.len() > 1;
    let is_covered = answers
        .iter()
        .any(|(_, it)| matches!(it, Ok(Ok(Pulse { readiness: Readiness::Serving, .. }))));
    let reply = |(address, pulse)| Reply {
        service: service.clone(),
        address,
        has_others,
        is_covered,
        pulse,
    };
    answers.into_iter().map(reply).collect()
}

async fn knock(address: &Address) -> io::Result<TcpStream> {
    timeout(PATIENCE, TcpStream::connect(address.as_str())).await?
}

fn judge_own(reply: &Reply, report: &mut Report) {
    let role = reply.service.role;
    let restart = format!("see its log, and start it with `hospes serve --role {role}`");
    let refused = match &reply.pulse {
        Ok(Err(it)) if it.reason == ErrorReason::Sealed => "have them enter their shares now",
        _ => {
            "stop whatever else has its port; or, if it is this member's, compare the two hosts' card.toml"
        }
    };
    reply.judge(&restart, refused, report);
}

fn judge_peer(reply: &Reply, report: &mut Report) {
    let peer = &reply.service.member;
    let down = format!("ask {peer} whether it is running, and check the firewalls between you");
    let refused = format!(
        "each must have joined the other's present card: compare `hospes peers` and `hospes card \
         show` with {peer}, and the clocks"
    );
    reply.judge(&down, &refused, report);
}

impl Reply {
    fn judge(&self, if_down: &str, if_refused: &str, report: &mut Report) {
        let (trouble, remedy) = match &self.pulse {
            Err(why) if self.has_others => (format!("cannot be reached: {why}"), if_down),
            Err(why) => (format!("cannot be reached at {}: {why}", self.address), if_down),
            Ok(Err(why)) => (format!("does not answer: {why}"), if_refused),
            Ok(Ok(Pulse { readiness: Readiness::NotServing(why), .. })) => match why.as_str() {
                "" => ("is not serving".into(), "its operator finds the cause in its log"),
                why => (format!("is not serving: {why}"), "mend that; it then serves by itself"),
            },
            Ok(Ok(_)) => return report.ok(format_args!("{} is serving", self.name())),
        };
        let level = if self.is_covered { Level::Warning } else { Level::Fault };
        report.add(level, format_args!("{} {trouble}", self.name()), Some(remedy.into()));
    }

    fn name(&self) -> String {
        let name = format!("{} {}", self.service.member, self.service.role);
        if self.has_others { format!("{name} at {}", self.address) } else { name }
    }
}

fn clocks<'a>(replies: impl Iterator<Item = &'a Reply>, report: &mut Report) {
    const REMEDY: &str = "synchronise both hosts with NTP; `timedatectl` says whether one is";
    let skews = replies.filter_map(|it| Some((it, it.pulse.as_ref().ok()?.as_ref().ok()?.ahead?)));
    let skews: Vec<(&Reply, SignedDuration)> = skews.collect();
    let drifting = skews.iter().filter(|(_, ahead)| ahead.abs() >= CLOCK_SKEW / 3);
    for (reply, ahead) in drifting.clone() {
        let way = if ahead.is_positive() { "ahead of" } else { "behind" };
        let (name, seconds) = (reply.name(), ahead.abs().as_secs());
        let skew = format!("the clock of {name} is at least {seconds} s {way} this host's");
        if ahead.abs() >= CLOCK_SKEW {
            report.fault(format_args!("{skew}, and tickets allow {CLOCK_SKEW:#}"), REMEDY);
        } else {
            report.warn(skew, REMEDY);
        }
    }
    if !skews.is_empty() && drifting.count() == 0 {
        report.ok(format_args!("the clocks of {} service(s) agree with this host's", skews.len()));
    }
}
