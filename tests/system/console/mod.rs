//! The console's guards, on a served member. Its journeys are in `console/browser`.

mod guards;
mod records;
mod sessions;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{HeaderMap, Request};
use hospes_demo::Sandbox;
use hospes_federation::{Identity, Metrics, Node, Origin, Role};
use hospes_member::{Duty, Holder};
use tower::ServiceExt;

use crate::gateway::start_with_gateways;
use crate::support::federation::{PATIENT, load, load_north_and_south, unhurried_plan};

/// `north` of the usual federation, with the privacy officer `pia` and the operator `otto`.
struct Member {
    sandbox: Sandbox,
    /// Requests take turns between them, so no test passes on one replica's memory.
    replicas: [Router; 2],
}

#[derive(Clone)]
struct Browser {
    replicas: [Router; 2],
    cookie: String,
    /// Of the last page that had a form.
    token: String,
}

struct Page {
    status: u16,
    headers: HeaderMap,
    body: String,
}

impl Member {
    async fn start() -> Self {
        let sandbox = start_with_gateways(unhurried_plan(&["north", "south"])).await;
        load_north_and_south(&sandbox).await;
        let staff = "practitioner,user,name,role,start\n\
                     shared:pia,pia,Pia <b>,privacy-officer,2020-01-01\n\
                     shared:otto,otto,,operator,2020-01-01\n";
        load(&sandbox, "north", &[("staff.csv", staff)]).await;
        let operator = sandbox.operator("north").await.unwrap();
        for (duty, user) in [(Duty::PrivacyOfficer, "pia"), (Duty::Operator, "otto")] {
            operator.grant_duty(duty, Holder::User(user.into())).await.unwrap();
        }
        for user in ["ann", "pia", "otto"] {
            operator.set_password(user, sandbox.password()).await.unwrap();
        }
        let home = sandbox.home("north").unwrap();
        let replicas = [(); 2].map(|()| hospes_console::pages(home, gateway(&sandbox)).unwrap());
        Self { sandbox, replicas }
    }

    fn stranger(&self) -> Browser {
        Browser { replicas: self.replicas.clone(), cookie: String::new(), token: String::new() }
    }

    /// At the first page of the user's role.
    async fn browser_of(&self, user: &str) -> Browser {
        let mut browser = self.stranger();
        browser.get("/sign-in").await;
        let signed_in = browser.post("/sign-in", &self.credentials(user)).await;
        let home = browser.get(signed_in.header("location")).await;
        assert_eq!(browser.get(home.header("location")).await.status, 200);
        browser
    }

    fn credentials(&self, user: &str) -> String {
        format!("user={user}&password={}", self.sandbox.password())
    }
}

pub(crate) fn gateway(sandbox: &Sandbox) -> Arc<Node> {
    let home = sandbox.home("north").unwrap();
    let identity = Identity::watch(home.secret(Role::Gateway, "tls.pem")).unwrap();
    let (directory, clock) = (home.directory().unwrap(), sandbox.clock.clock());
    Arc::new(Node::new(Role::Gateway, identity, directory, clock, Metrics::default()))
}

impl Browser {
    async fn get(&mut self, address: &str) -> Page {
        self.send(Request::get(address).body(Body::empty()).unwrap()).await
    }

    async fn post(&mut self, address: &str, form: &str) -> Page {
        let form = format!("{form}&csrf={}", self.token);
        self.send(Request::post(address).body(form.into()).unwrap()).await
    }

    /// Posts a form, and follows where it leads.
    async fn submit(&mut self, address: &str, form: &str) -> Page {
        let posted = self.post(address, form).await;
        assert_eq!(posted.status, 303, "{}", posted.body);
        self.get(posted.header("location")).await
    }

    async fn timeline(&mut self) -> Page {
        self.submit("/records", &format!("patient={PATIENT}&peer=south")).await
    }

    async fn send(&mut self, mut request: Request<Body>) -> Page {
        request.headers_mut().insert("cookie", self.cookie.parse().unwrap());
        request.extensions_mut().insert(Origin::from(IpAddr::from(Ipv4Addr::LOCALHOST)));
        self.replicas.reverse();
        let (head, body) = self.replicas[0].clone().oneshot(request).await.unwrap().into_parts();
        let body = String::from_utf8(to_bytes(body, usize::MAX).await.unwrap().into()).unwrap();
        let page = Page { status: head.status.as_u16(), headers: head.headers, body };
        if let Some(cookie) = page.headers.get("set-cookie") {
            self.cookie = cookie.to_str().unwrap().split(';').next().unwrap().into();
        }
        if let Some(token) = page.after(r#"name="csrf" value=""#).next() {
            self.token = token.into();
        }
        page
    }
}

impl Page {
    #[track_caller]
    fn header(&self, name: &str) -> &str {
        let value = self.headers.get(name).unwrap_or_else(|| panic!("no {name}: {}", self.body));
        value.to_str().unwrap()
    }

    /// The addresses in the page that begin with `path`.
    fn links(&self, path: &str) -> Vec<String> {
        self.after(&format!("\"{path}")).map(|rest| format!("{path}{rest}")).collect()
    }

    /// Each time, up to the next quote.
    fn after<'a>(&'a self, lead: &'a str) -> impl Iterator<Item = &'a str> {
        self.body.split(lead).skip(1).map(|rest| rest.split('"').next().unwrap())
    }

    #[track_caller]
    fn shows(&self, text: &str) -> &Self {
        assert!(self.body.contains(text), "{text} is not in {}", self.body);
        self
    }

    #[track_caller]
    fn lacks(&self, text: &str) -> &Self {
        assert!(!self.body.contains(text), "{text} is in {}", self.body);
        self
    }
}
