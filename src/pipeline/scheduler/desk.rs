//! Takes the calls of loaders and sessions, on threads of its own, and turns them into events.

use std::collections::BTreeMap;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use kadb_kafka::Ends;

use crate::error::Result;
use crate::pipeline::definition::Id;
use crate::pipeline::link::{self, Sender};
use crate::pipeline::messages::{Answer, Greeting, Status};

pub enum Event {
    Wake,
    Arrived {
        token: u32,
        pid: u32,
        line: Sender,
    },
    /// Without an answer, the loader has ended.
    Answered {
        token: u32,
        answer: Option<Answer>,
    },
    /// By topic, what Kafka has said for these pipelines.
    Looked {
        ids: Vec<Id>,
        ends: BTreeMap<String, Ends>,
    },
}

/// What sessions are told.
pub struct Board {
    pub status: Status,
    /// When the definitions were last read, and why that has failed since.
    pub surveyed_at: Instant,
    pub survey_error: Option<String>,
}

pub struct Desk {
    pub events: mpsc::Receiver<Event>,
    pub reporter: mpsc::Sender<Event>,
    board: Arc<Mutex<Board>>,
}

impl Desk {
    pub fn open(listener: UnixListener) -> Result<Self> {
        let (reporter, events) = mpsc::channel();
        let board = Board { status: Status::default(), surveyed_at: Instant::now(), survey_error: None };
        let desk = Self { events, reporter, board: Arc::new(Mutex::new(board)) };
        let (reporter, board) = (desk.reporter.clone(), desk.board.clone());
        kadb_kafka::spawn(move || {
            for stream in listener.incoming() {
                let (reporter, board) = (reporter.clone(), board.clone());
                if stream
                    .and_then(|stream| {
                        kadb_kafka::spawn(move || take_call(stream, &reporter, &board).unwrap_or_default())
                    })
                    .is_err()
                {
                    std::thread::sleep(Duration::from_millis(100));
                }
            }
        })?;
        Ok(desk)
    }

    pub fn post(&self, change: impl FnOnce(&mut Board)) {
        if let Ok(mut board) = self.board.lock() {
            change(&mut board);
        }
    }
}

fn status(board: &Board) -> Status {
    const STALE_AFTER: Duration = Duration::from_secs(15);
    let why = || board.survey_error.clone().unwrap_or_else(|| "its query takes long".into());
    Status { trouble: (board.surveyed_at.elapsed() > STALE_AFTER).then(why), ..board.status.clone() }
}

fn take_call(stream: UnixStream, reporter: &mpsc::Sender<Event>, board: &Mutex<Board>) -> Option<()> {
    let (line, mut receiver) = link::split(stream).ok()?;
    match receiver.receive()? {
        Greeting::Wake => reporter.send(Event::Wake).ok(),
        Greeting::Status => {
            let status = status(&*board.lock().ok()?);
            line.send(&status);
            Some(())
        }
        Greeting::Loader { token, pid } => {
            reporter.send(Event::Arrived { token, pid, line }).ok()?;
            while let Some(answer) = receiver.receive() {
                reporter.send(Event::Answered { token, answer: Some(answer) }).ok()?;
            }
            reporter.send(Event::Answered { token, answer: None }).ok()
        }
    }
}
